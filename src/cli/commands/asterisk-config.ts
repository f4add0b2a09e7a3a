import { chmodSync, chownSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Keyring } from '../../auth/keyring.js';
import { copyPrompts } from '../../pbx/adopt/disk.js';
import { databaseValues, dialplanValues, renderConfigs } from '../../pbx/shipped-config.js';
import { admitAsterisk, asteriskLogin } from '../../postgres/asterisk-login.js';
import { writePrivate } from '../../standalone/home.js';
import { environment } from '../environment.js';
import { readSettings } from '../settings.js';
import { ARI, withDatabase } from '../stores.js';

interface Options {
  readonly sounds?: string;
  readonly app?: readonly string[];
  readonly databaseHost?: string;
}

const NEXT_STEPS = `
To have Asterisk use them, add each line to the end of its file, and reload:
  extensions.conf   #include vmgate-dialplan.conf
  ari.conf          #include vmgate-ari.conf
For mailboxes to come from vmgate's database too, which needs res_config_pgsql and no "voicemail" mapping of your own:
  extconfig.conf    #include vmgate-extconfig.conf
  res_pgsql.conf    #include vmgate-pgsql.conf   (in place of its [general] section)
Then run "vmgate doctor". On a PBX that already has mailboxes, "vmgate adopt" does all of this and the rest.`;

export async function asteriskConfig(folder: string, options: Options): Promise<void> {
  const settings = readSettings(environment(), ['DATABASE_URL', 'CREDENTIAL_PEPPER', ...ARI]);
  const login = asteriskLogin(new Keyring(settings.CREDENTIAL_PEPPER));

  mkdirSync(folder, { recursive: true });
  const values = {
    ...dialplanValues(options.app ?? [settings.ARI_APP], settings.PROMPT_SOUNDS),
    ARI_USERNAME: settings.ARI_USERNAME,
    ARI_PASSWORD: settings.ARI_PASSWORD,
    ...databaseValues(settings.DATABASE_URL, login, options.databaseHost),
  };
  const { uid, gid } = statSync(folder);
  for (const [name, text] of renderConfigs(values, /^vmgate-.*\.conf$/)) {
    writePrivate(join(folder, name), text);
    // They hold passwords, and Asterisk reads them as the folder's owner or group.
    if (process.getuid?.() === 0) chownSync(join(folder, name), uid, gid);
    chmodSync(join(folder, name), 0o640);
    console.log(`Wrote ${join(folder, name)}`);
  }
  if (options.sounds) {
    copyPrompts(join(options.sounds, 'vmgate'));
    console.log(`Copied the prompts to ${join(options.sounds, 'vmgate')}`);
  }

  await withDatabase((database) => admitAsterisk(database, login.password)).catch((error: Error) => {
    throw new Error(
      `the role vmgate_asterisk could not be given its password (${error.message}). As a superuser in psql, run ` +
        '"ALTER ROLE vmgate_asterisk LOGIN" and "\\password vmgate_asterisk", and give it the dbpass in vmgate-pgsql.conf.',
    );
  });
  console.log(NEXT_STEPS);
}
