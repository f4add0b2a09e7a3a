/** What a row of the table may say, and what is observed of its calls. */

/** The mailboxes that a row can mention. 7008, the usual caller, and 7009 have none. */
export const MAILBOXES = [
  { number: '7001', context: 'default' },
  { number: '7002', context: 'default' },
  { number: '7003', context: 'Sales' },
];

/** A reply: the caller keys nothing, and stays on the line. */
export const STAY = '';

export interface Outcome {
  /** The questions of the sign-in, in order: `mailbox` and `password`. */
  asked: string;
  opened: string;
  /** The site's own places that the call reached: `next`, `returned`, `out`, or an extension such as `h`. */
  went: string;
  /** Variables, and what is left of the time limit, at each of those places. */
  at: Record<string, Record<string, string>>;
  answered: string;
  endedBy: string;
  records: Record<string, string>[];
}

export interface Row {
  name: string;
  /** The dialplan line under test, at extension 500 of `site700`, between `before` and `after`. */
  line: string;
  before?: string[];
  after?: string[];
  /** Extensions of the line's context besides `h`. The context `out700` has any number, `a`, `o` and `h`. */
  has?: string[];
  /** Puts the line in the subroutine `sub700`, which is given these arguments. */
  subroutine?: string;
  /** Of the row's mailboxes, in `voicemail.conf`. */
  pin?: string;
  options?: string;
  from?: string;
  headers?: string[];
  /**
   * Replies, by prompt, with the mailbox's own in the order that they come. With none left the caller hangs up. Unless told
   * otherwise, they leave a mailbox with `#`.
   */
  keys?: Record<string, string[]>;
  /** A question that one key of a reply starts again, and the next cuts short. Whether that much is heard is chance. */
  cutsShort?: string;
  /** Keyed as soon as the line is reached. */
  unprompted?: string;
  /** What Asterisk does by itself. */
  plain: Pick<Outcome, 'asked' | 'opened' | 'went'> & Partial<Outcome>;
  /** What is otherwise after `adopt`, by the manual's words for each difference. `plain` must give those values too. */
  differs?: Record<string, Partial<Outcome>>;
  /** What `adopt` must say of the line. */
  warning?: string;
}
