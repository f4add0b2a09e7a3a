# vmgate with its three services. Every secret comes from .env, and none has a default: see .env.example.
services:
  app:
    build: { context: ., dockerfile: docker/app.Dockerfile }
    command: ["sh", "-c", "vmgate migrate && exec vmgate serve"]
    restart: unless-stopped
    stop_grace_period: 40s
    environment:
      DATABASE_URL: postgres://vmgate:${POSTGRES_PASSWORD:?set it in .env}@postgres/vmgate
      REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379
      ARI_URL: http://asterisk:8088
      ARI_USERNAME: vmgate
      ARI_PASSWORD: ${ARI_PASSWORD:?set it in .env}
      CREDENTIAL_PEPPER: ${CREDENTIAL_PEPPER:?set it in .env}
      # A blank counts as unset. podman-compose 1.0 does not understand an empty default.
      CREDENTIAL_PEPPER_PREVIOUS: ${CREDENTIAL_PEPPER_PREVIOUS:- }
      PROMPT_SOUNDS: ${PROMPT_SOUNDS:- }
      LOG_LEVEL: ${LOG_LEVEL:-info}
      HTTP_HOST: 0.0.0.0
      WEB_URL: ${WEB_URL:-http://127.0.0.1:8080}
      TRUSTED_PROXIES: ${TRUSTED_PROXIES:- }
      SMTP_URL: ${SMTP_URL:- }
      MAIL_FROM: ${MAIL_FROM:- }
      METRICS_HOST: 0.0.0.0
      IMAP_HOST: 0.0.0.0
      SPEECH_ENGINE: ${SPEECH_ENGINE:- }
      SPEECH_MODEL: ${SPEECH_MODEL:- }
      SPEECH_API_KEY: ${SPEECH_API_KEY:- }
      MAIL_TEMPLATES: ${MAIL_TEMPLATES:- }
      REMINDERS_SCHEDULE: ${REMINDERS_SCHEDULE:- }
      INACTIVE_USERS_SCHEDULE: ${INACTIVE_USERS_SCHEDULE:- }
      TRIM_AUDIT_SCHEDULE: ${TRIM_AUDIT_SCHEDULE:- }
      DIRECTORY_LEAVERS_SCHEDULE: ${DIRECTORY_LEAVERS_SCHEDULE:- }
      AUDIT_SYSLOG_URL: ${AUDIT_SYSLOG_URL:- }
      AUDIT_SYSLOG_CA_FILE: ${AUDIT_SYSLOG_CA_FILE:- }
      METRICS_PORT: ${METRICS_PORT:- }
      CENTRE_URL: ${CENTRE_URL:- }
      BRANCH_SCHEDULE: ${BRANCH_SCHEDULE:- }
      LDAP_URL: ${LDAP_URL:- }
      LDAP_BASE_DN: ${LDAP_BASE_DN:- }
      LDAP_FILTER: ${LDAP_FILTER:- }
      LDAP_BIND_DN: ${LDAP_BIND_DN:- }
      LDAP_BIND_PASSWORD: ${LDAP_BIND_PASSWORD:- }
      LDAP_CA_FILE: ${LDAP_CA_FILE:- }
      IMAP_PORT: ${IMAP_PORT:- }
      IMAPS_PORT: ${IMAPS_PORT:- }
      IMAP_TLS_CERT: ${IMAP_TLS_CERT:- }
      IMAP_TLS_KEY: ${IMAP_TLS_KEY:- }
      IMAP_LOGIN_SECONDS: ${IMAP_LOGIN_SECONDS:- }
      IMAP_MAX_WAITING: ${IMAP_MAX_WAITING:- }
      IMAP_BACKEND_URL: ${IMAP_BACKEND_URL:- }
      IMAP_BACKEND_MASTER_USER: ${IMAP_BACKEND_MASTER_USER:- }
      IMAP_BACKEND_MASTER_PASSWORD: ${IMAP_BACKEND_MASTER_PASSWORD:- }
      IMAP_BACKEND_USER: ${IMAP_BACKEND_USER:- }
      MAX_CALLS_PER_SECOND: ${MAX_CALLS_PER_SECOND:- }
      DRAIN_SECONDS: ${DRAIN_SECONDS:- }
    ports:
      - "${WEB_PUBLISH:-127.0.0.1:8080}:8080"
    volumes:
      - voicemail:/var/spool/asterisk:ro
      # The speech recogniser, once it has been downloaded.
      - cache:/home/node/.cache
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
      asterisk: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "node", "-e", "fetch('http://127.0.0.1:8080/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 10s
      start_period: 20s

  asterisk:
    build: { context: ., dockerfile: docker/asterisk.Dockerfile }
    restart: unless-stopped
    environment:
      ARI_PASSWORD: ${ARI_PASSWORD:?set it in .env}
      DATABASE_PASSWORD: ${ASTERISK_DATABASE_PASSWORD:?set it in .env}
      PUBLIC_ADDRESS: ${PUBLIC_ADDRESS:?set it in .env}
      SIP_PHONES: ${SIP_PHONES:?set it in .env}
    ports:
      - "5060:5060/udp"
      - "10000-10199:10000-10199/udp"
    volumes:
      - voicemail:/var/spool/asterisk
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "asterisk", "-C", "/run/vmgate/asterisk.conf", "-rx", "core waitfullybooted"]
      interval: 10s
      start_period: 20s

  redis:
    image: redis:7
    # The password goes into a file, to keep it out of the process list.
    command:
      [
        "sh",
        "-c",
        "printf 'requirepass %s\\nappendonly yes\\n' \"$$REDISCLI_AUTH\" > /tmp/redis.conf && exec docker-entrypoint.sh /tmp/redis.conf",
      ]
    restart: unless-stopped
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      # The password of the login vmgate: see init-database.sql.
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      ASTERISK_DATABASE_PASSWORD: ${ASTERISK_DATABASE_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./docker/init-database.sql:/docker-entrypoint-initdb.d/init-database.sql:ro
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "vmgate"]
      interval: 5s

volumes:
  cache:
  voicemail:
  redis:
  postgres:
