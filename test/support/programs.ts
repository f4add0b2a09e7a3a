/** Programs that only the tests need, found or unpacked as the product finds its own. */
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unpack } from '../../src/standalone/apt.js';
import { findOnPath } from '../../src/standalone/program.js';
import { libraryFolders, unpacked } from '../../src/standalone/programs.js';

const fetching = { progress: console.error };

export async function findChromium() {
  const installed = findOnPath('chromium');
  if (installed) return { command: [installed] };
  const root = await unpack(
    { name: 'chromium', packages: ['chromium', 'chromium-common', 'fonts-open-sans'] },
    fetching,
  );
  const fonts = join(root, 'fonts.conf');
  if (!existsSync(fonts))
    writeFileSync(
      fonts,
      `<fontconfig><dir>${root}/usr/share/fonts/truetype/open-sans</dir><cachedir>${root}/font-cache</cachedir></fontconfig>`,
    );
  const libraries = libraryFolders(root).flatMap((folder) => [folder, join(folder, 'pulseaudio')]);
  return {
    command: [join(root, 'usr/lib/chromium/chromium')],
    env: { LD_LIBRARY_PATH: libraries.join(':'), FONTCONFIG_FILE: fonts },
  };
}

export async function findSlapd() {
  const root = findOnPath('slapd') ? '/' : await unpack({ name: 'slapd', packages: ['slapd'] }, fetching);
  return { program: unpacked(root, 'usr/sbin/slapd'), schemas: join(root, 'etc/ldap/schema') };
}

export async function findCurl() {
  const installed = findOnPath('curl');
  return installed
    ? { command: [installed] }
    : unpacked(await unpack({ name: 'curl', packages: ['curl'] }, fetching), 'usr/bin/curl');
}

/** Debian's recordings in other languages than English: the folder of each, by its language. */
export async function findVoices() {
  const languages = ['es', 'fr', 'it', 'ru'];
  const root = await unpack(
    { name: 'voices', packages: languages.map((each) => `asterisk-core-sounds-${each}-wav`) },
    fetching,
  );
  const sounds = join(root, 'usr/share/asterisk/sounds');
  return Object.fromEntries(
    languages.map((each) => [
      each,
      join(
        sounds,
        readdirSync(sounds).find((name) => name.startsWith(`${each}_`)),
      ),
    ]),
  );
}

export async function findPgBouncer() {
  const root = findOnPath('pgbouncer') ? '/' : await unpack({ name: 'pgbouncer', packages: ['pgbouncer'] }, fetching);
  return unpacked(root, 'usr/sbin/pgbouncer');
}
