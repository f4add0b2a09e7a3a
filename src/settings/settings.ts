import { isIP } from 'node:net';
import { validate as isCron } from 'node-cron';
import { z } from 'zod';
import { isPrivateUrl } from '../auth/address.js';
import { isPrompt, type PromptSounds } from '../call/prompts.js';
import { type Environment, whereToSet } from './environment.js';

const text = (): z.ZodString => z.string({ error: 'is not set' });

const isUrl = (value: string, ...schemes: string[]): boolean =>
  URL.canParse(value) && schemes.includes(new URL(value).protocol.slice(0, -1));

const list = (value: string): string[] => value.split(',').map((item) => item.trim());

const whole = (least: number, most: number, fallback: number): z.ZodType<number, string | undefined> =>
  text()
    .refine(
      (value) => /^\d+$/.test(value) && Number(value) >= least && Number(value) <= most,
      `must be a whole number from ${least} to ${most}`,
    )
    .transform(Number)
    .default(fallback);

const cron = text().refine(isCron, 'must be a cron expression, such as 15 3 * * *');

const pepper = text().min(32, 'must be at least 32 characters; make one with: openssl rand -hex 32');

const ariUrls = text()
  .transform(list)
  .refine((urls) => urls.every((url) => isUrl(url, 'http', 'https')), {
    message: 'must be like http://HOST:8088',
    abort: true,
  })
  .transform((urls) => urls.map((url) => new URL(url.replace(/\/ari\/?$/, ''))))
  .refine(
    (urls) => urls.every((url) => !url.username && !url.password && !url.search),
    'must not hold credentials; use ARI_USERNAME and ARI_PASSWORD',
  );

const sentinels = text()
  .transform(list)
  .refine((all) => all.every((each) => /^\S+:\d+$/.test(each)), {
    message: 'must be HOST:PORT pairs, joined by commas',
    abort: true,
  })
  .transform((all) => all.map((each) => ({ host: each.replace(/:\d+$/, ''), port: Number(each.split(':').at(-1)) })));

const serverUrl = (scheme: 'http' | 'imap'): z.ZodType<URL, string> =>
  text()
    .refine(
      (value) => isPrivateUrl(value, scheme),
      `must be ${scheme}s://HOST, with no path or login; ${scheme}:// is only for loopback`,
    )
    .transform((value) => new URL(value));

/** A bare address gets the usual path. */
const speechEngine = text()
  .refine(
    (value) => value === 'embedded' || isPrivateUrl(value.replace(/^(\w+:\/\/[^/]+)\/[^?#]*$/, '$1'), 'http'),
    'must be embedded, or a URL such as https://HOST/v1/audio/transcriptions, with no login; http:// is only for loopback',
  )
  .transform((value) => value.replace(/^(\w+:\/\/[^/]+)(\/v1)?\/?$/, '$1/v1/audio/transcriptions'));

const proxies = text()
  .transform(list)
  .refine(
    (all) => all.every((each) => isIP(each.replace(/\/\d{1,3}$/, ''))),
    'must be addresses or ranges such as 127.0.0.1 or 192.0.2.0/24, joined by commas',
  );

const promptSounds = text()
  .transform((value, context): PromptSounds => {
    const pairs = list(value).map((pair) => pair.split('=').map((part) => part.trim()));
    for (const [prompt = '', sound = '', ...extra] of pairs) {
      if (!isPrompt(prompt)) context.addIssue(`names "${prompt}", which is not in prompts/manifest.json`);
      else if (!/^[\w./-]+$/.test(sound) || extra.length > 0)
        context.addIssue(`must give ${prompt} a sound name, as in ${prompt}=custom/mine`);
      else if (/\.(wav|gsm|[ua]law|sln|g722|mp3)$/i.test(sound))
        context.addIssue(`must name the sound of ${prompt} without its file extension`);
    }
    return Object.fromEntries(pairs);
  })
  .default({});

/** Every variable that vmgate reads. `.env.example` describes them. No message here repeats a value: it may be secret. */
const SETTINGS = z.object({
  DATABASE_URL: text().refine(
    (value) => /^postgres(ql)?:\/\//.test(value),
    'must be like postgres://USER:PASSWORD@HOST/DATABASE',
  ),
  REDIS_URL: text().refine((value) => isUrl(value, 'redis', 'rediss'), 'must be like redis://:PASSWORD@HOST:6379'),
  REDIS_SENTINELS: sentinels.optional(),
  REDIS_SENTINEL_PASSWORD: text().optional(),
  ARI_URL: ariUrls,
  ARI_USERNAME: text().regex(/^[\w.-]+$/, 'must be letters, digits, dots, dashes or underscores'),
  ARI_PASSWORD: text(),
  ARI_APP: text()
    .regex(/^[\w.-]+$/, 'must be letters, digits, dots, dashes or underscores')
    .default('vmgate'),
  CREDENTIAL_PEPPER: pepper,
  CREDENTIAL_PEPPER_PREVIOUS: pepper.optional(),
  PROMPT_SOUNDS: promptSounds,
  SPEECH_ENGINE: speechEngine.optional(),
  SPEECH_MODEL: text().default('whisper-1'),
  SPEECH_API_KEY: text()
    .regex(/^[!-~]+$/, 'must have no spaces or accents')
    .optional(),
  SMTP_URL: text()
    .regex(
      /^smtps?:\/\/(?:[^%/?#]|%[0-9a-f]{2})+\/?$/i,
      'must be like smtp://USER:PASSWORD@HOST:587 or smtps://HOST, with any symbol in the login %-encoded',
    )
    .refine(URL.canParse, 'is not a valid URL')
    .transform((value) => new URL(value))
    .optional(),
  MAIL_FROM: text()
    .regex(
      /^([^<>\r\n]*<[^\s<>@]+@[^\s<>@]+>|[^\s<>@]+@[^\s<>@]+)$/,
      'must be like voicemail@example.com or Voicemail <voicemail@example.com>',
    )
    .optional(),
  MAIL_TEMPLATES: text().optional(),
  REMINDERS_SCHEDULE: cron.default('0 7 * * *'),
  INACTIVE_USERS_SCHEDULE: cron.default('15 3 * * *'),
  TRIM_AUDIT_SCHEDULE: cron.default('45 3 * * *'),
  DIRECTORY_LEAVERS_SCHEDULE: cron.default('30 * * * *'),
  AUDIT_SYSLOG_URL: text()
    .refine(
      (value) => /^(udp|tcp|tls):\/\/[^/@?#]+\/?$/.test(value) && URL.canParse(value),
      'must be like udp://HOST, tcp://HOST:514 or tls://HOST:6514',
    )
    .transform((value) => new URL(value))
    .optional(),
  AUDIT_SYSLOG_CA_FILE: text().optional(),
  HTTP_HOST: text().default('127.0.0.1'),
  HTTP_PORT: whole(1, 65535, 8080),
  HTTP_TLS_CERT: text().optional(),
  HTTP_TLS_KEY: text().optional(),
  METRICS_HOST: text().default('127.0.0.1'),
  METRICS_PORT: whole(1, 65535, 0),
  WEB_URL: serverUrl('http').optional(),
  CENTRE_URL: serverUrl('http').optional(),
  BRANCH_SCHEDULE: cron.default('*/15 * * * *'),
  TRUSTED_PROXIES: proxies.optional(),
  VOICEMAIL_SPOOL: text().default('/var/spool/asterisk'),
  LDAP_URL: text()
    .refine((value) => isUrl(value, 'ldap', 'ldaps'), 'must be like ldaps://HOST')
    .optional(),
  LDAP_BASE_DN: text().optional(),
  LDAP_FILTER: text()
    .regex(/^\(.*\{alias\}.*\)$/, 'must be like (uid={alias})')
    .default('(uid={alias})'),
  LDAP_BIND_DN: text().optional(),
  LDAP_BIND_PASSWORD: text().optional(),
  LDAP_CA_FILE: text().optional(),
  IMAP_HOST: text().default('127.0.0.1'),
  IMAP_PORT: whole(1, 65535, 0),
  IMAPS_PORT: whole(1, 65535, 0),
  IMAP_TLS_CERT: text().optional(),
  IMAP_TLS_KEY: text().optional(),
  IMAP_LOGIN_SECONDS: whole(1, 3600, 60),
  IMAP_MAX_WAITING: whole(4, 100_000, 400),
  IMAP_BACKEND_URL: serverUrl('imap').optional(),
  IMAP_BACKEND_MASTER_USER: text().optional(),
  IMAP_BACKEND_MASTER_PASSWORD: text().optional(),
  IMAP_BACKEND_USER: text()
    .regex(
      /^[^{}]*\{(id|alias|mailbox|extension)\}[^{}]*$/,
      'must hold one of {id}, {alias}, {mailbox} and {extension}',
    )
    .default('{id}'),
  MAX_CALLS_PER_SECOND: whole(1, 100_000, 1000),
  DRAIN_SECONDS: whole(0, 3600, 30),
  SIP_PORT: whole(1, 65535, 5060),
  LOG_LEVEL: text()
    .transform((value) => value.toLowerCase().replace(/^warning$/, 'warn'))
    .pipe(
      z.enum(
        ['fatal', 'error', 'warn', 'info', 'debug', 'trace', 'silent'],
        'must be fatal, error, warn, info, debug, trace or silent',
      ),
    )
    .default('info'),
});

export type Settings = z.infer<typeof SETTINGS>;

/** Validates the variables that a command needs, and reports every fault at once. */
export function readSettings<const Name extends keyof Settings>(
  environment: Environment,
  names: readonly Name[],
): Pick<Settings, Name> {
  const shape: Record<string, z.ZodType> = Object.fromEntries(names.map((name) => [name, SETTINGS.shape[name]]));
  const result = z.object(shape).safeParse(environment);
  if (result.success) return result.data as Settings;
  throw new SettingsError(result.error.issues.map((issue) => `${String(issue.path[0])} ${issue.message}`));
}

export const centreUrlOf = (settings: Pick<Settings, 'CENTRE_URL' | 'WEB_URL'>): URL | undefined =>
  settings.CENTRE_URL ?? settings.WEB_URL;

export const SETTING_NAMES = SETTINGS.keyof().options;

export const readAllSettings = (environment: Environment): Settings => readSettings(environment, SETTING_NAMES);

export class SettingsError extends Error {
  constructor(readonly faults: readonly string[]) {
    const unset = faults.some((fault) => fault.endsWith('is not set'));
    const advice = unset ? [whereToSet()] : [];
    super(['the settings are not usable:', ...faults.map((fault) => `  ${fault}`), ...advice].join('\n'));
  }
}
