/** vmgate's prompts, among Asterisk's sounds. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { PROMPT_AUDIO_FOLDER } from '../../call/prompts.js';
import { type Disk, readFile } from './disk.js';

const shippedNames = (): string[] => readdirSync(PROMPT_AUDIO_FOLDER, { recursive: true, encoding: 'utf8' }).sort();
const shippedFile = (name: string): Buffer => readFileSync(join(PROMPT_AUDIO_FOLDER, name));
const isCurrent = (folder: string, name: string): boolean =>
  readFile(join(folder, name)).bytes?.equals(shippedFile(name)) ?? false;

export const hasCurrentPrompts = (folder: string): boolean =>
  shippedNames().every((name) => !name.endsWith('.wav') || isCurrent(folder, name));

export function copyPrompts(disk: Disk, folder: string): void {
  for (const name of ['', ...shippedNames()]) {
    if (statSync(join(PROMPT_AUDIO_FOLDER, name)).isDirectory()) disk.makeFolder(join(folder, name), 0o755);
    else if (!isCurrent(folder, name)) disk.put(join(folder, name), shippedFile(name), undefined, 0o644);
  }
}
