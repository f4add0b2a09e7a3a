# Debian's stable releases have no Asterisk.
FROM debian:forky-slim
RUN apt-get update \
 && apt-get install -y --no-install-recommends asterisk asterisk-modules asterisk-core-sounds-en-wav \
 && rm -rf /var/lib/apt/lists/* \
 && install -d -o asterisk -m 700 /run/vmgate
COPY asterisk-config /opt/vmgate/asterisk-config
COPY docker/render-config.sh /opt/vmgate/docker/
COPY prompts/audio /usr/share/asterisk/sounds/vmgate
USER asterisk
CMD ["sh", "-c", "/opt/vmgate/docker/render-config.sh /run/vmgate && exec asterisk -f -C /run/vmgate/asterisk.conf"]
