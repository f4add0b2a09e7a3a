import { chmodSync, chownSync, cpSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Keyring } from '../../auth/keyring.js';
import { PROMPT_AUDIO_FOLDER } from '../../call/prompts.js';
import { admitAsterisk } from '../../postgres/asterisk-login.js';
import { writeAsteriskConfig } from '../../standalone/asterisk-config.js';
import { dialplanValues } from '../dialplan.js';
import { environment } from '../environment.js';
import { readSettings } from '../settings.js';
import { ARI, withDatabase } from '../stores.js';

interface Options {
  readonly sounds?: string;
  readonly app?: readonly string[];
  readonly databaseHost?: string;
}

const NEXT_STEPS = `
Add each line to the end of its file, then restart Asterisk:
  extensions.conf   #include vmgate-dialplan.conf
  ari.conf          #include vmgate-ari.conf
  extconfig.conf    #include vmgate-extconfig.conf
  res_pgsql.conf    #include vmgate-pgsql.conf   (in place of its [general] section)
Then point your voicemail number at Goto(vmgate-login,s,1), and run "vmgate doctor".`;

export async function asteriskConfig(folder: string, options: Options): Promise<void> {
  const settings = readSettings(environment(), ['DATABASE_URL', 'CREDENTIAL_PEPPER', ...ARI]);
  const url = new URL(settings.DATABASE_URL.replace('@/', '@localhost/'));
  // Derived, so that running this again, or for a second Asterisk, does not lock out the first.
  const password = new Keyring(settings.CREDENTIAL_PEPPER).sign('database login', 'vmgate_asterisk');

  mkdirSync(folder, { recursive: true });
  const values = {
    ...dialplanValues(options.app ?? [settings.ARI_APP], settings.PROMPT_SOUNDS),
    ARI_USERNAME: settings.ARI_USERNAME,
    ARI_PASSWORD: settings.ARI_PASSWORD,
    DATABASE_HOST: options.databaseHost ?? (url.hostname || 'localhost'),
    DATABASE_PORT: url.port || 5432,
    DATABASE_NAME: decodeURIComponent(url.pathname.slice(1) || url.username),
    DATABASE_PASSWORD: password,
  };
  const { uid, gid } = statSync(folder);
  for (const name of writeAsteriskConfig(folder, values, /^vmgate-.*\.conf$/)) {
    // They hold passwords, and Asterisk reads them as the folder's owner or group.
    if (process.getuid?.() === 0) chownSync(join(folder, name), uid, gid);
    chmodSync(join(folder, name), 0o640);
    console.log(`Wrote ${join(folder, name)}`);
  }
  if (options.sounds) {
    cpSync(PROMPT_AUDIO_FOLDER, join(options.sounds, 'vmgate'), { recursive: true });
    chmodSync(join(options.sounds, 'vmgate'), 0o755);
    console.log(`Copied the prompts to ${join(options.sounds, 'vmgate')}`);
  }

  await withDatabase((database) => admitAsterisk(database, password)).catch((error: Error) => {
    throw new Error(
      `the role vmgate_asterisk could not be given its password (${error.message}). As a superuser in psql, run ` +
        '"ALTER ROLE vmgate_asterisk LOGIN" and "\\password vmgate_asterisk", and give it the dbpass in vmgate-pgsql.conf.',
    );
  });
  console.log(NEXT_STEPS);
}
