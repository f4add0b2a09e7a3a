import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { unpack } from '../../src/programs/apt.js';
import { libraryFolders } from '../../src/programs/find.js';
import { findOnPath } from '../../src/programs/program.js';

const fetching = { progress: console.error };

/** The headless shell is Chromium without its windows, which cost more CPU than the pages do. */
export async function findChromium() {
  const installed = findOnPath('chromium-headless-shell') ?? findOnPath('chromium');
  if (installed) return { command: [installed] };
  const root = await unpack(
    { name: 'chromium-headless', packages: ['chromium-headless-shell', 'chromium-common', 'fonts-open-sans'] },
    fetching,
  );
  const fonts = join(root, 'fonts.conf');
  if (!existsSync(fonts))
    writeFileSync(
      fonts,
      '<fontconfig><dir prefix="relative">usr/share/fonts/truetype/open-sans</dir><cachedir prefix="xdg">vmgate/fonts</cachedir></fontconfig>',
    );
  const libraries = libraryFolders(root).flatMap((folder) => [folder, join(folder, 'pulseaudio')]);
  return {
    command: [join(root, 'usr/lib/chromium/chromium-headless-shell')],
    env: { LD_LIBRARY_PATH: libraries.join(':'), FONTCONFIG_FILE: fonts },
  };
}

export async function launchChromium() {
  const { command, env } = await findChromium();
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--no-proxy-server',
  ];
  return chromium.launch({ executablePath: command[0], env: { ...process.env, ...env }, args });
}
