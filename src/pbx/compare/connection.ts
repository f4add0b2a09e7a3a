/** Plans what lets vmgate and Asterisk reach each other. None of it changes a call. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { AriServer } from '../../ari/transport.js';
import type { PromptSounds } from '../../call/prompts.js';
import { isTrue, valueIn } from '../files/ini.js';
import { hasCurrentPrompts } from '../files/prompt-files.js';
import { dialplanValues, renderConfig } from '../files/shipped-config.js';
import {
  ARI_MODULES,
  DROP_IN_MODULES,
  LINE_READER,
  LOGIN_MODULES,
  SPEECH_MODULES,
  WEBSOCKET_CLIENT,
} from '../modules.js';
import { include, readIni, type Site, setGeneral } from './site.js';

export interface AriConnection {
  /** The server's `ARI_URL` for this Asterisk, and its login. */
  readonly ari: AriServer;
  readonly app: string;
  /** The nodes to offer calls to. Without it: those that the site has now, and `app`. */
  readonly apps?: readonly string[];
  /** `app` and the login may be out of date, as in a process that has run for months, so the site's own stand. */
  readonly isFallback?: boolean;
  readonly replaced: PromptSounds;
  /** Spoken PINs are on. */
  readonly listens: boolean;
}

export interface ConnectionPlan {
  readonly obstacles: string[];
  /** The nodes that the dialplan offers calls to, in order. */
  readonly apps: { readonly before: readonly string[]; readonly after: readonly string[] };
  readonly modulesToLoad: string[];
  /** Null if the prompts there are up to date. */
  readonly promptFolder: string | null;
  /** Null if it exists. */
  readonly recordingFolder: string | null;
}

export function planConnection(site: Site, connection: AriConnection): ConnectionPlan {
  const obstacles: string[] = [];
  planHttp(site, connection.ari.url, obstacles);
  planAri(site, connection, obstacles);
  const modulesToLoad = planModules(site, connection.listens, obstacles);

  const file = site.path('vmgate-dialplan.conf');
  const apps = planApps(site, file, connection);
  site.draft.writeWhole(
    'connect',
    file,
    renderConfig('vmgate-dialplan.conf', dialplanValues(apps.after, connection.replaced)),
  );
  const into = site.path(site.isFreePbx ? 'extensions_custom.conf' : 'extensions.conf');
  include(site, 'connect', site.extensions, 'vmgate-dialplan.conf', into);

  const prompts = join(site.folders.data, 'sounds/vmgate');
  const recordings = join(site.folders.spool, 'recording');
  return {
    obstacles,
    apps,
    modulesToLoad,
    promptFolder: hasCurrentPrompts(prompts) ? null : prompts,
    recordingFolder: existsSync(recordings) ? null : recordings,
  };
}

const appsIn = (text: string): string[] | undefined => /VMGATE_APPS\)?=([\w.&-]+)\)/.exec(text)?.[1]?.split('&');

/** If the file has been lost, Asterisk still knows what it said. */
function planApps(site: Site, file: string, { app, apps, isFallback }: AriConnection): ConnectionPlan['apps'] {
  const loaded = (): string => site.loaded.priorities.find(({ call }) => appsIn(call))?.call ?? '';
  const before = appsIn(site.draft.read(file)) ?? appsIn(loaded()) ?? [];
  const after = apps ?? (isFallback && before.length > 0 ? before : [...before, app]);
  return { before, after: [...new Set(after)] };
}

const ADVANCED_SETTINGS = "in FreePBX's Advanced Settings, and apply the configuration";

/** A server that is already on is left as it is. One that was off listens only where `ARI_URL` says. */
function planHttp(site: Site, url: URL, obstacles: string[]): void {
  const http = readIni(site, 'http.conf');
  const general = http.section('general')?.entries ?? [];
  const last = (name: string): string | undefined =>
    general.findLast((entry) => entry.name.toLowerCase() === name)?.value;
  if (isTrue(last('enabled'))) return;
  if (site.isFreePbx)
    obstacles.push(`Asterisk's HTTP server is off. Turn on "Enable the mini-HTTP Server" ${ADVANCED_SETTINGS}.`);
  else if (url.protocol === 'https:')
    obstacles.push(
      "ARI_URL is https, and Asterisk's HTTP server is off. Set it up in http.conf, with its certificate.",
    );
  else {
    const bindaddr = url.hostname === 'localhost' ? '127.0.0.1' : url.hostname;
    const port = url.port || '80';
    setGeneral(site, 'connect', http, {
      enabled: 'yes',
      bindaddr,
      ...((last('bindport') ?? '8088') !== port && { bindport: port }),
    });
  }
}

function planAri(site: Site, { ari: { username, password }, isFallback }: AriConnection, obstacles: string[]): void {
  const ari = readIni(site, 'ari.conf');
  const enabled = ari.value('general', 'enabled');
  // It is on by default, but only if the section is there.
  if (!ari.section('general') || !isTrue(enabled ?? 'yes')) {
    if (site.isFreePbx)
      obstacles.push(`ARI is off. Turn on "Enable the Asterisk REST Interface" ${ADVANCED_SETTINGS}.`);
    else setGeneral(site, 'connect', ari, { enabled: 'yes' });
  }

  const file = site.path('vmgate-ari.conf');
  const namesake = ari.sections.find((section) => section.name === username && section.file !== file);
  if (namesake) {
    if (!isFallback && valueIn(namesake, 'password_format') !== 'crypt' && valueIn(namesake, 'password') !== password)
      obstacles.push(
        `${namesake.file} has an ARI user named ${username} with another password. Choose another ARI_USERNAME, and restart vmgate.`,
      );
    return;
  }
  if (!isFallback || site.draft.read(file) === '')
    site.draft.writeWhole(
      'connect',
      file,
      renderConfig('vmgate-ari.conf', { ARI_USERNAME: username, ARI_PASSWORD: password }),
    );
  include(
    site,
    'connect',
    ari,
    'vmgate-ari.conf',
    site.path(site.isFreePbx ? 'ari_additional_custom.conf' : 'ari.conf'),
  );
}

/** They are loaded now, and named in `modules.conf` for the next start. */
function planModules(site: Site, listens: boolean, obstacles: string[]): string[] {
  const isInstalled = (name: string): boolean => existsSync(join(site.folders.modules, name));
  const [websocket = '', ...ari] = ARI_MODULES;
  const missing = [
    websocket,
    ...[WEBSOCKET_CLIENT].filter(isInstalled),
    ...ari,
    ...LOGIN_MODULES,
    ...DROP_IN_MODULES,
    ...[LINE_READER].filter(isInstalled),
    // Without them callers are asked for keys, so an Asterisk that is too old can still be adopted.
    ...(listens && SPEECH_MODULES.every(isInstalled) ? SPEECH_MODULES : []),
  ].filter((name) => !site.modules.includes(name));
  const absent = missing.filter((name) => !isInstalled(name));
  if (absent.length > 0)
    obstacles.push(`These modules are not installed in ${site.folders.modules}: ${absent.join(', ')}.`);
  if (missing.length === 0) return [];

  const section = readIni(site, 'modules.conf').section('modules');
  const naming = (name: string, keys: RegExp) =>
    section?.entries.filter((entry) => keys.test(entry.name) && [name, name.slice(0, -3)].includes(entry.value)) ?? [];
  const barred = missing.flatMap((name) => naming(name, /^noload$/i));
  if (site.isFreePbx) {
    if (barred.length > 0)
      obstacles.push(`Allow these under Asterisk Modules in FreePBX: ${barred.map(({ value }) => value).join(', ')}.`);
    return missing;
  }
  for (const entry of barred) site.draft.changeLine('connect', entry, `;${site.draft.lineAt(entry)}`);
  const unnamed = missing.filter((name) => naming(name, /^(pre)?(load|require)$/i).length === 0);
  if (section && !isTrue(valueIn(section, 'autoload')))
    for (const name of unnamed) site.draft.addAfter('connect', section.entries.at(-1) ?? section, `load => ${name}`);
  return missing;
}
