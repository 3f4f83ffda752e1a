# From the root of the checkout: docker build -f deploy/Dockerfile -t graphtide .
FROM python:3.11-slim AS build
# pymetis has no wheel for arm64, so there pip compiles it. The compiler stays in this stage.
RUN apt-get update && apt-get install --yes --no-install-recommends g++ ninja-build pkg-config
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY api api
COPY consumers consumers
COPY models models
COPY stream stream
RUN python -m venv /opt/graphtide \
    && /opt/graphtide/bin/pip install --no-cache-dir --constraint constraints.txt ".[metis,msk,registry]"
# Code for any processor of this architecture, since the image runs on others than built it.
ENV NUMBA_CPU_NAME=generic
RUN /opt/graphtide/bin/graphtide compile

FROM python:3.11-slim
COPY --from=build /opt/graphtide /opt/graphtide
ENV PATH=/opt/graphtide/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1 \
    GRAPHTIDE_HTTP__LISTEN=0.0.0.0:8080
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin graphtide
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8080
ENTRYPOINT ["graphtide"]
CMD ["run"]
