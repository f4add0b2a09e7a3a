/** The settings in `[general]` of a site's `voicemail.conf` that vmgate obeys during a call, as `app_voicemail` does. */
import type { Aside, Prompt } from './prompts.js';

/** The settings that name a recording, and what each of them says. */
export const RECORDING_SETTINGS = {
  'vm-login': 'mailbox',
  'vm-password': 'password',
  'vm-newuser': 'welcome',
  'vm-newpassword': 'new-pin',
  'vm-reenterpassword': 'new-pin-again',
  'vm-passchanged': 'changed',
  'vm-mismatch': 'mismatch',
  'vm-invalid-password': 'invalid-pin',
  'vm-pls-try-again': 'try-again',
} as const satisfies Record<string, Prompt | Aside>;

/** A mailbox can also set these for itself. */
export const SETUP_SETTINGS = ['forcename', 'forcegreetings'] as const;
export type SetupSetting = (typeof SETUP_SETTINGS)[number];

export const CALL_SETTINGS: readonly string[] = [...Object.keys(RECORDING_SETTINGS), ...SETUP_SETTINGS, 'maxlogins'];

export type SiteRecordings = Readonly<Partial<Record<Prompt | Aside, string>>>;

export interface VoicemailSettings extends Readonly<Record<SetupSetting, boolean>> {
  readonly recordings: SiteRecordings;
  /** Null if it is not set. */
  readonly maxLogins: number | null;
}

export const isTrue = (value: string | undefined): boolean => /^(yes|true|y|t|1|on)$/i.test(value ?? '');

/** Asterisk reads the digits that a value begins with. */
export function numberIn(value: string | undefined): number | null {
  const number = Number.parseInt(value ?? '', 10);
  return Number.isNaN(number) ? null : number;
}

/** ARI takes a comma for the end of a sound's name. */
export const isPlayable = (sound: string): boolean => !sound.includes(',');

export function voicemailSettingsFrom(general: (name: string) => string | undefined): VoicemailSettings {
  const recordings = Object.entries(RECORDING_SETTINGS).flatMap(([name, prompt]) => {
    const sound = general(name);
    return sound && isPlayable(sound) ? [[prompt, sound]] : [];
  });
  return {
    recordings: Object.fromEntries(recordings),
    maxLogins: numberIn(general('maxlogins')),
    forcename: isTrue(general('forcename')),
    forcegreetings: isTrue(general('forcegreetings')),
  };
}

/** What a mailbox says for itself, in options such as `tz=eastern|forcename=yes`. Undefined if it leaves it to `[general]`. */
export function ownChoice(options: string, setting: SetupSetting): boolean | undefined {
  const own = options.split('|').findLast((option) => option.toLowerCase().startsWith(`${setting}=`));
  return own === undefined ? undefined : isTrue(own.slice(setting.length + 1));
}
