# From the project's root: docker build -f deploy/Dockerfile -t wavekeeper .
# The full image has a C compiler. The one that runs needs none.
FROM python:3.12 AS build
# The extras to install, with commas between.
ARG EXTRAS=netconf
COPY . /source
RUN python -m venv /opt/wavekeeper \
    && WAVEKEEPER_COMPILE=1 /opt/wavekeeper/bin/pip install --no-cache-dir "/source${EXTRAS:+[$EXTRAS]}"

FROM python:3.12-slim
COPY --from=build /opt/wavekeeper /opt/wavekeeper
RUN useradd --uid 10001 wavekeeper && install -d -o wavekeeper /var/lib/wavekeeper
ENV PATH=/opt/wavekeeper/bin:$PATH XDG_STATE_HOME=/var/lib
USER 10001
EXPOSE 50051 8080 9339
ENTRYPOINT ["wavekeeper"]
CMD ["serve"]
