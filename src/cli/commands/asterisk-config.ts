import { chmodSync, chownSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Keyring } from '../../auth/secrets/keyring.js';
import { Disk } from '../../pbx/files/disk.js';
import { Ini } from '../../pbx/files/ini.js';
import { copyPrompts } from '../../pbx/files/prompt-files.js';
import { databaseValues, dialplanValues, renderConfigs } from '../../pbx/files/shipped-config.js';
import {
  ASTERISK_ROLE,
  type AsteriskLogin,
  admitAsterisk,
  chooseAsteriskLogin,
} from '../../postgres/asterisk-login.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { writePrivate } from '../../standalone/home.js';
import { ARI } from '../../wiring/connections.js';
import { withDatabase } from '../stores.js';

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
  const keyring = new Keyring(settings.CREDENTIAL_PEPPER);
  const inUse = loginIn(join(folder, 'vmgate-pgsql.conf'));
  const login = await withDatabase((database) => chooseAsteriskLogin(database, settings.DATABASE_URL, keyring, inUse));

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
    mkdirSync(options.sounds, { recursive: true });
    copyPrompts(new Disk(options.sounds), join(options.sounds, 'vmgate'));
    console.log(`Copied the prompts to ${join(options.sounds, 'vmgate')}`);
  }

  await withDatabase((database) => admitAsterisk(database, login)).catch((error: Error) => {
    throw new Error(
      `the role ${login.user} could not be given its password (${error.message}). As a superuser in psql, create it if need be, ` +
        `run "ALTER ROLE ${login.user} LOGIN" and "\\password ${login.user}", give it the dbpass in vmgate-pgsql.conf, and run this again.`,
    );
  });
  if (login !== inUse && login.user !== ASTERISK_ROLE)
    console.log(
      `${ASTERISK_ROLE} may be in use with another password or database, so this Asterisk logs in as ${login.user}.`,
    );
  console.log(NEXT_STEPS);
}

function loginIn(file: string): AsteriskLogin | undefined {
  const ini = Ini.optional(file, (each) => readFileSync(each, 'utf8'));
  const [user, password] = [ini.value('general', 'dbuser'), ini.value('general', 'dbpass')];
  return user && password ? { user, password } : undefined;
}
