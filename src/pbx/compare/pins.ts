/** Plans what happens to the site's mailboxes: they stay where they are, and their PINs are taken out. */
import { existsSync } from 'node:fs';
import { Ini, type IniEntry } from '../files/ini.js';
import {
  IMPOSSIBLE_LENGTH,
  isPlaceholder,
  refusesEveryPin,
  UNDIALLABLE,
  unguessable,
} from '../files/placeholder-pin.js';
import type { SiteMailbox } from '../files/voicemail.js';
import { type Site, setGeneral } from './site.js';

/** Replaces every PIN that the files have for these mailboxes, in use or stale. */
export function planPins(site: Site, mailboxes: readonly SiteMailbox[]): void {
  const { draft, isFreePbx, voicemail } = site;
  const placeholder = (): string => (isFreePbx ? unguessable() : UNDIALLABLE);
  const replace = (entry: IniEntry, was: string = entry.value): void => {
    if (isPlaceholder(was)) return;
    const is = placeholder();
    draft.changeValue('mailboxes', entry, [{ start: 0, end: was.length, text: is }], { was, is });
  };

  for (const { definition, secretFile } of mailboxes) {
    if (!definition) continue;
    if ('value' in definition) replace(definition, definition.value.split(',')[0]);
    else {
      // Its `secret` is the phone's as well, so that stays, and a `vmsecret` takes over.
      const secrets = definition.entries.filter(({ name }) => name.toLowerCase() === 'vmsecret');
      for (const entry of secrets) replace(entry);
      if (secrets.length === 0) draft.addAfter('mailboxes', definition, `vmsecret = ${placeholder()}`);
    }
    const spooled = existsSync(secretFile) ? new Ini(secretFile, draft.read).section('general')?.entries : [];
    for (const entry of spooled ?? []) if (entry.name.toLowerCase() === 'password') replace(entry);
  }
  if (isFreePbx && !refusesEveryPin(voicemail.ini))
    setGeneral(site, 'mailboxes', voicemail.ini, { minpassword: String(IMPOSSIBLE_LENGTH) });
}
