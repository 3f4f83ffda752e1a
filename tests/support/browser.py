"""Headless Chromium, kept off the network."""

import json
import os
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from tests.support.programs import require_program

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
]


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium", "chromium-browser", "google-chrome")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # as which it will not start otherwise
    for flag in [*FLAGS, "--no-sandbox"] if is_root else FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given a driver, Selenium downloads none.
    service = webdriver.ChromeService(require_program("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield Browser(driver)


class Browser:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script

    def open(self, url, width=1440, height=1000, scheme="light"):
        self.driver.get("about:blank")
        self.complaints(), self.requests()  # reading a log empties it
        self.resize(width, height)
        self.prefer(scheme)
        self.driver.get(url)
        self.until(lambda: self.all("body[data-state]"))

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def until(self, check, seconds=60):
        return WebDriverWait(self.driver, seconds, poll_frequency=0.05).until(lambda _: check())

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def one(self, selector):
        return self.until(lambda: self.all(selector))[0]

    def texts(self, selector):
        """Of the elements that show. Read in one go, since the page redraws itself."""
        script = "return [...document.querySelectorAll(arguments[0])]"
        shown = ".filter((e) => e.checkVisibility()).map((e) => e.textContent)"
        return self.run(script + shown, selector)

    def sees(self, text, selector="main", seconds=60):
        """Waits until the text shows in the first element that matches."""
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return self.until(lambda: text in self.run(script, selector), seconds)

    def press(self, label, group="#queries"):
        self.one(f"{group} button[value='{label}']").click()

    def follow(self, text, within="main"):
        """Clicks the first link that shows with this text."""
        script = """
            const links = [...document.querySelectorAll(`${arguments[1]} a`)];
            const link = links.find((a) => a.checkVisibility() && a.text.includes(arguments[0]));
            link?.click();
            return Boolean(link);"""
        self.until(lambda: self.run(script, text, within))

    def submit(self, **fields):
        """Fills in the open dialog, and sends it."""
        for name, value in fields.items():
            field = self.one(f"dialog[open] [name='{name}']")
            if field.tag_name == "select":
                Select(field).select_by_value(value)
            else:
                self.run("arguments[0].value = arguments[1]", field, value)
        self.one("dialog[open] .primary").click()

    def is_on_screen(self, selector):
        script = """
            const box = arguments[0].getBoundingClientRect();
            return box.height > 0 && box.top >= 0 && box.bottom <= innerHeight;"""
        return self.run(script, self.one(selector))

    def refresh(self):
        """Makes the page ask at once, rather than at its next poll."""
        self.run("document.dispatchEvent(new Event('visibilitychange'))")

    def complaints(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def requests(self):
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        sent = (event for event in events if event["method"] == "Network.requestWillBeSent")
        urls = {event["params"]["request"]["url"] for event in sent}
        return {url for url in urls if not url.startswith("data:")}
