/** What a centre and a branch send each other. Times are epoch milliseconds. Unknown fields are ignored. */
import { z } from 'zod';

const text = z.string().max(2000);
const instant = z.number().min(0).max(8.64e15);

const USER = z.object({
  id: z.guid(),
  extension: text,
  alias: text,
  first_name: text,
  last_name: text,
  email: text.nullable(),
  pager: text.nullable(),
  mailbox_context: text,
  mailbox_options: text,
  active: z.boolean(),
  /** A centre at release 0.1 does not send it. */
  voice_recognition: z.boolean().default(false),
  alternates: z.array(text),
  rule: text,
  must_change: z.boolean(),
  cannot_change: z.boolean(),
  does_not_expire: z.boolean(),
  locked: z.boolean(),
  locked_until: instant.nullable(),
  /** Rises at each unlock at the centre. */
  lock_epoch: z.number(),
  changed_at: instant,
  /** Changes with the PIN. */
  secret_id: z.number().nullable(),
});

const USERS = z.array(z.object({ user: USER, pin: z.object({ salt: text, phc: text, key: text }).nullable() }));

export const CYCLE = z.object({
  branch: z.string().regex(/^[\w-]+$/),
  cycle: z.number().int().positive(),
  token: z.string().regex(/^[0-9a-f]{64}$/),
  centreUrl: text,
  settings: z.object({ max_telephony_sessions: z.number(), country_code: text }),
  /** Rows of `authentication_rules`. */
  rules: z.array(z.looseObject({ name: text })),
  /** As much as a branch can hold whose release has each number in one context, and no named mailboxes. */
  users: USERS,
  /** The other users, and in full those who lack an alternate extension above. */
  moreUsers: USERS.default([]),
});

/** Any more wait for the next cycle. */
export const MAX_REPORTED = 20_000;

/** The length is checked first, as each bad item would cost a list of faults. */
const bounded = <Item extends z.ZodType>(item: Item) => z.array(z.any()).max(MAX_REPORTED).pipe(z.array(item));

export const REPORT = z.object({
  events: bounded(
    z.object({
      key: z.guid(),
      at: instant,
      user_id: z.guid().nullable(),
      interface: z.enum(['phone', 'visual']),
      source: z.string().max(100).nullable(),
      event: z.enum(['sign_in_ok', 'sign_in_failed', 'sign_in_refused', 'locked']),
      reason: z.string().max(100).nullable(),
      repeats: z.int32().positive().nullable(),
    }),
  ),
  /** The locks that stand at the branch, with the epoch that the centre sent. */
  locks: bounded(z.object({ user_id: z.guid(), locked_until: instant, lock_epoch: z.number().int() })),
  /** How many users the cycle could not change or remove, as an open transaction held their rows. */
  held: z.int32().nonnegative().optional(),
  /** It has read `moreUsers`. */
  knowsContexts: z.boolean().optional(),
});

export type Cycle = z.infer<typeof CYCLE>;
export type BranchUser = z.infer<typeof USER>;
export type Report = z.infer<typeof REPORT>;
