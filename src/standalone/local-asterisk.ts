import { chmodSync, rmSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { renderConfigs } from '../pbx/files/shipped-config.js';
import type { ConfigValues } from '../pbx/files/templates.js';
import type { AsteriskInstall } from '../programs/find.js';
import { freePort, LOOPBACK } from '../programs/ports.js';
import { shellWord, withArguments } from '../programs/program.js';
import { Service } from '../programs/service.js';
import { type Home, writePrivate } from './home.js';

export interface AsteriskOptions {
  readonly sipPort: number;
  readonly database: { readonly port: number; readonly password: string };
  /** The folder of vmgate's own prompts. */
  readonly prompts: string;
  /** What `vmgate-dialplan.conf` leaves open. */
  readonly dialplan: ConfigValues;
  readonly mailCommand?: string;
}

export interface LocalAsterisk {
  readonly service: Service;
  readonly ari: { readonly ARI_URL: string; readonly ARI_USERNAME: string; readonly ARI_PASSWORD: string };
  readonly config: string;
  readonly spool: string;
}

export async function prepareAsterisk(
  home: Home,
  install: AsteriskInstall,
  options: AsteriskOptions,
): Promise<LocalAsterisk> {
  const ariPort = await freePort();
  const ari = { ARI_URL: `http://${LOOPBACK}:${ariPort}`, ARI_USERNAME: 'vmgate', ARI_PASSWORD: home.secret('ari') };
  const config = home.folder('asterisk', 'config');
  const spool = home.folder('asterisk', 'spool');
  home.folder('asterisk', 'spool', 'recording');
  home.folder('asterisk', 'data', 'sounds');

  const data = home.folder('asterisk', 'data');
  const links = {
    documentation: join(install.data, 'documentation'),
    'rest-api': join(install.data, 'rest-api'),
    'sounds/en': install.sounds,
    'sounds/vmgate': options.prompts,
  };
  for (const [name, target] of Object.entries(links)) {
    rmSync(join(data, name), { force: true });
    symlinkSync(target, join(data, name));
  }

  const files = renderConfigs({
    ...ari,
    ...options.dialplan,
    CONFIG_DIR: config,
    MODULE_DIR: install.modules,
    DATA_DIR: data,
    STATE_DIR: home.folder('asterisk', 'state'),
    SPOOL_DIR: spool,
    BIND_ADDRESS: LOOPBACK,
    PUBLIC_ADDRESS: LOOPBACK,
    SIP_PORT: options.sipPort,
    RTP_FIRST_PORT: 10_000,
    RTP_LAST_PORT: 20_000,
    MAIL_COMMAND: options.mailCommand ?? '/usr/sbin/sendmail -t',
    PHONES_FILE: 'loopback-phones.conf',
    ARI_PORT: ariPort,
    DATABASE_HOST: LOOPBACK,
    DATABASE_PORT: options.database.port,
    DATABASE_NAME: 'vmgate',
    DATABASE_USER: 'vmgate_asterisk',
    DATABASE_PASSWORD: options.database.password,
  });
  for (const [name, text] of files) writePrivate(join(config, name), text);

  // The dialplan runs Asterisk's console by name, and one that was unpacked is on nobody's PATH.
  const bin = home.folder('asterisk', 'bin');
  writePrivate(join(bin, 'asterisk'), `#!/bin/sh\nexec ${install.program.command.map(shellWord).join(' ')} "$@"\n`);
  chmodSync(join(bin, 'asterisk'), 0o700);
  const env = { ...install.program.env, PATH: [bin, process.env.PATH ?? '/usr/bin:/bin'].join(delimiter) };

  const service = new Service({
    name: 'Asterisk',
    program: withArguments({ ...install.program, env }, '-f', '-C', join(config, 'asterisk.conf')),
    logFile: home.logFile('asterisk'),
    // Its ports open before its modules have loaded.
    isReady: async (output) => output.includes('Asterisk Ready.'),
  });
  return { service, ari, config, spool };
}
