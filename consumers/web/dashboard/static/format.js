// Numbers, times and users' text, as people read them. Times are Unix milliseconds, shown in UTC.

const UNSEEN = /[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu;

/** Spells out the characters that would hide, or reorder the text around them. */
export function visible(text) {
  return text.replace(UNSEEN, (character) => {
    const code = character.codePointAt(0).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, "0")}` : `\\u${code.padStart(4, "0")}`;
  });
}

export function shorten(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}

export function number(value) {
  if (value == null) return "–";
  if (Number.isInteger(value) || Math.abs(value) >= 100)
    return Math.round(value).toLocaleString("en");
  if (Math.abs(value) < 1e-4) return value.toExponential(1);
  return String(Number(value.toPrecision(3)));
}

export function compact(value) {
  if (value == null || value < 1e5) return number(value);
  return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
}

export const nounFor = (count, noun) => (count === 1 ? noun : `${noun}s`);

export const counted = (count, noun) => `${compact(count)} ${nounFor(count, noun)}`;

/** `fan_out` as "Fan out". */
export const words = (name) =>
  name.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());

const DAY = new Intl.DateTimeFormat("en-GB", {
  day: "numeric",
  month: "short",
  year: "numeric",
  timeZone: "UTC",
});

export const iso = (time) => new Date(time).toISOString();

export function moment(time) {
  return `${DAY.format(time)}, ${iso(time).slice(11, time % 60_000 ? 19 : 16)}`;
}

export function duration(milliseconds) {
  const units = [
    ["year", 31_557_600_000],
    ["day", 86_400_000],
    ["hour", 3_600_000],
    ["minute", 60_000],
  ];
  const [unit, size] = units.find(([, size]) => milliseconds >= 2 * size) ?? ["second", 1000];
  return counted(Math.round(milliseconds / size), unit);
}
