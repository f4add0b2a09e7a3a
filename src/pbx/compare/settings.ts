/** Every setting of `app_voicemail`'s that bears on signing in or changing a PIN, and what becomes of it under vmgate. */
import { isPlayable, numberIn, RECORDING_SETTINGS } from '../../call/voicemail-settings.js';
import { IMPOSSIBLE_LENGTH } from '../files/placeholder-pin.js';
import { at } from '../files/remarks.js';
import { gosubFor, isDirect, signInsIn } from '../files/sign-in-calls.js';
import type { Voicemail } from '../files/voicemail.js';
import type { CallFile } from './call-files.js';
import type { Difference } from './difference.js';
import type { VmgateState } from './users.js';

const LONGEST_PIN = 64;

interface PbxState {
  readonly voicemail: Voicemail;
  readonly callFiles: readonly CallFile[];
  readonly isFreePbx: boolean;
}
type Rules = Pick<VmgateState, 'pinRules'>;
type Found = Omit<Difference, 'topic'>;

type Compare = (pbx: PbxState, vmgate: Rules, name: string) => Found[];

/** A setting that leaves nothing to compare says why. */
type Treatment = Compare | 'obeyed at each call' | 'followed with each mailbox';

export const SIGN_IN_SETTINGS: Readonly<Record<string, Treatment>> = {
  minpassword: inGeneral(shortestPin),
  maxlogins: 'obeyed at each call',
  searchcontexts: 'obeyed at each call',
  aliasescontext: 'obeyed at each call',
  language: 'obeyed at each call',
  ...Object.fromEntries(Object.keys(RECORDING_SETTINGS).map((name) => [name, inGeneral(recording)])),
  // In [general], these two are obeyed at each call.
  forcename: 'followed with each mailbox',
  forcegreetings: 'followed with each mailbox',
  '-': 'followed with each mailbox',
  passwordlocation: 'followed with each mailbox',
  userscontext: 'followed with each mailbox',
  externpasscheck: script(
    "new PINs are checked by vmgate's rules alone",
    'Put what the script requires into the PIN rule (docs/rules.md)',
  ),
  externpassnotify: script(
    'it is not told of a new PIN',
    'Have whatever it tells read the pin_changed events in vmgate.audit_events, which hold no PIN',
  ),
  externpass: script(
    'new PINs are stored by vmgate alone',
    'Make sure that nothing needs the PINs that it stored, or writes them back to Asterisk',
  ),
  'call files': callFiles,
};

/** It touches nothing. */
export const compareSettings = (pbx: PbxState, vmgate: Rules): Difference[] =>
  Object.entries(SIGN_IN_SETTINGS)
    .flatMap(([name, treatment]) => (typeof treatment === 'string' ? [] : treatment(pbx, vmgate, name)))
    .map((found) => ({ ...found, topic: 'voicemail' }));

interface Written {
  readonly name: string;
  readonly value: string;
  readonly where: string;
}

function inGeneral(compare: (setting: Written, pbx: PbxState, vmgate: Rules) => Found[]): Compare {
  return (pbx, vmgate, name) => {
    const entry = pbx.voicemail.ini.section('general')?.entries.find((each) => each.name.toLowerCase() === name);
    return entry?.value ? compare({ name, value: entry.value, where: at(entry) }, pbx, vmgate) : [];
  };
}

function shortestPin({ value, where }: Written, { isFreePbx }: PbxState, { pinRules }: Rules): Found[] {
  const to = numberIn(value) ?? 0;
  // That is adopt's own, which turns off the mailbox's option 0, 5.
  if (isFreePbx && to >= IMPOSSIBLE_LENGTH) return [];
  if (to > LONGEST_PIN) {
    const what = `minpassword is ${to}, and a PIN in vmgate has at most ${LONGEST_PIN} digits`;
    const fix = 'Lower it. If it is there to stop users changing their PINs, set cannot_change on those in vmgate.';
    return [{ is: 'named', where, what, fix }];
  }
  return pinRules
    .filter(({ minLength }) => minLength < to)
    .map(({ name: rule, minLength }) => ({
      is: 'carried',
      where,
      what: `minpassword is ${to}, and vmgate's rule ${rule} allows a PIN of ${minLength} digits`,
      fix: `The rule's minimum length becomes ${to}, for each PIN that is chosen from now on.`,
      change: { rule, minLength: to },
    }));
}

/** Any other is played at each call. */
function recording({ name, value, where }: Written): Found[] {
  const what = `${name} names a sound with a comma, which vmgate cannot play`;
  return isPlayable(value) ? [] : [{ is: 'named', where, what, fix: 'Rename the sound, there and on disk.' }];
}

/** Asterisk gives these the PIN as an argument, which every user of the machine can read. */
function script(effect: string, instead: string): Compare {
  return inGeneral(({ name, where }) => [
    {
      is: 'named',
      where,
      what: `vmgate gives no PIN to a script, so it does not run ${name}: ${effect}`,
      fix: `${instead}. Then remove the line.`,
    },
  ]);
}

function callFiles(pbx: PbxState): Found[] {
  return pbx.callFiles.flatMap((callFile): Found[] => {
    const where = callFile.file;
    if ('unreadable' in callFile) {
      const what = `this cannot be read (${callFile.unreadable}), so a call file may open a mailbox without vmgate`;
      return [{ is: 'named', where, what, fix: 'Run this as root, or look for yourself.' }];
    }
    const signIns = signInsIn(`${callFile.application}(${callFile.data})`).filter(isDirect);
    return signIns.map(({ app, args }) => ({
      is: 'named',
      where,
      what: `this call file runs ${callFile.application}(${callFile.data}) without vmgate: no PIN works there, and VoiceMailMain's option s asks for none`,
      fix:
        `Add an extension that runs ${gosubFor(app, args)}. In this file, and in whatever writes it, ` +
        "give that extension's Context, Extension and Priority in place of Application and Data.",
    }));
  });
}
