import { baseOf, isEnglish } from '../call/voice.js';
import type { Rest } from './rest.js';

/** Listing them makes Asterisk read all of its sounds folders. */
const KEEP_MS = 10 * 60_000;

export type SoundsByLanguage = ReadonlyMap<string, ReadonlySet<string>>;

/** Null without the module `res_ari_sounds`. */
export async function listSounds(rest: Rest): Promise<SoundsByLanguage | null> {
  const sounds = await rest.sounds.list().catch(() => null);
  if (!sounds) return null;
  const byLanguage = new Map<string, Set<string>>();
  for (const { id, formats } of sounds)
    for (const { language } of formats) byLanguage.set(language, (byLanguage.get(language) ?? new Set()).add(id));
  return byLanguage;
}

/** Asterisk looks in `fr_CA`, and then in `fr`. */
export const installedIn = (all: SoundsByLanguage | null, language: string): ReadonlySet<string> | null =>
  all && new Set([...(all.get(language) ?? []), ...(all.get(baseOf(language)) ?? [])]);

/** Which sounds one Asterisk has in each language. Only the first call in another language than English waits for it. */
export class SoundIndex {
  private listing: Promise<SoundsByLanguage | null> | undefined;
  private listedAt = 0;

  constructor(private readonly rest: Rest) {}

  async installed(language: string): Promise<ReadonlySet<string> | null> {
    if (isEnglish(language)) return null;
    if (!this.listing || Date.now() - this.listedAt > KEEP_MS) {
      this.listedAt = Date.now();
      const fresh = listSounds(this.rest);
      this.listing ??= fresh;
      void fresh.then(() => {
        this.listing = fresh;
      });
    }
    return installedIn(await this.listing, language);
  }
}
