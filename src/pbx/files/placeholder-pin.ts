/** What stands in Asterisk in place of a PIN that vmgate keeps. */
import { randomInt } from 'node:crypto';
import type { Ini } from './ini.js';

/** It cannot be keyed, and its dash makes the mailbox refuse option 0, 5, which would write a plain PIN there. */
export const UNDIALLABLE = '-managed-by-vmgate';

/** FreePBX's forms take only digits. Nobody guesses these, and the zeros tell vmgate that they are not a PIN. */
export const unguessable = (): string => `00000000${Array.from({ length: 32 }, () => randomInt(10)).join('')}`;

/** For a realtime table, whose column may be as short as a PIN. */
export const IN_TABLE = '-vmg';

/** Finds either of the files' kinds within a line. */
export const PLACEHOLDER = new RegExp(`${UNDIALLABLE}|0{8}\\d{32}`);

export const isPlaceholder = (password: string): boolean =>
  password === IN_TABLE || PLACEHOLDER.exec(password)?.[0] === password;

/** As when digits are typed into FreePBX's form without clearing it first. */
export const hasPartOfPlaceholder = (password: string): boolean => /0{8}\d{12}/.test(password);

/** Whether a caller could pass `app_voicemail`'s own login. With no PIN at all, or a bare dash, anyone can. */
export const isDiallable = (password: string): boolean => /^-?[\d*A-D]*$/.test(password) && !isPlaceholder(password);

/** Asterisk reads at most 79 digits. With this as `minpassword`, option 0, 5 refuses every PIN, dash or no dash. */
export const IMPOSSIBLE_LENGTH = 80;

export const refusesEveryPin = (voicemail: Ini): boolean =>
  Number(voicemail.value('general', 'minpassword')) >= IMPOSSIBLE_LENGTH;
