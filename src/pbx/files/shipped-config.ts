/** The files of `asterisk-config`, filled in. */
import { readdirSync } from 'node:fs';
import { OUTAGE_WORDS, PROMPTS, type Prompt, type PromptSounds, soundOf } from '../../call/prompts.js';
import { type ConfigValues, render, shipped } from './templates.js';

/** A bare semicolon would begin a comment. */
const quote = (value: string): string => value.replaceAll(';', '\\;');

export const renderConfig = (name: string, values: ConfigValues): string =>
  render(`asterisk-config/${name}`, values, quote);

/** The text of each file that `wanted` picks, by its name. */
export function renderConfigs(values: ConfigValues, wanted: RegExp = /\.conf$/): Map<string, string> {
  const names = readdirSync(shipped('asterisk-config')).filter((name) => wanted.test(name));
  return new Map(names.map((name) => [name, renderConfig(name, values)]));
}

/** The dialplan plays these by itself, so it is there that the translation is chosen. */
function inCallersLanguage(prompt: Prompt, replaced: PromptSounds): string {
  const languages = Object.keys(PROMPTS[prompt].translations ?? {});
  const english = soundOf(prompt, replaced);
  if (replaced[prompt] || languages.length === 0) return english;
  const language = (length: string): string => `\${CHANNEL(language)${length}}`;
  return `\${IF(\${REGEX("^(${languages.join('|')})(_|$)" ${language('')})}?vmgate/${language(':0:2')}/${prompt}:${english})}`;
}

/** What `vmgate-dialplan.conf` leaves open. */
export function dialplanValues(apps: readonly string[], replaced: PromptSounds): ConfigValues {
  const sounds = OUTAGE_WORDS.map((prompt) => inCallersLanguage(prompt, replaced));
  return { ARI_APPS: apps.join('&'), UNAVAILABLE_SOUNDS: sounds.join('&'), BUSY_SOUNDS: sounds.slice(1).join('&') };
}

/** What `vmgate-pgsql.conf` and `vmgate-extconfig.conf` leave open. `host` is where Asterisk reaches the database. */
export function databaseValues(
  databaseUrl: string,
  login: { user: string; password: string },
  host?: string,
): ConfigValues {
  const url = new URL(databaseUrl.replace('@/', '@localhost/'));
  return {
    DATABASE_HOST: host ?? (url.hostname || 'localhost'),
    DATABASE_PORT: url.port || 5432,
    DATABASE_NAME: decodeURIComponent(url.pathname.slice(1) || url.username),
    DATABASE_USER: login.user,
    DATABASE_PASSWORD: login.password,
  };
}
