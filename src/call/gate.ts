import { Pace } from './pace.js';

/** So many calls can be taken at once after a lull, or a second's worth if that is more. */
const BURST = 40;
/** The share of that which is kept from a number or a mailbox that already has sign-ins in progress. */
const KEPT = 0.5;
/** The share that the dialplan is not told of, for the calls that it has already sent on their way. */
const ON_THEIR_WAY = 0.1;
/** Calls that use up the room within this time have yet to show what they cost, as their PINs are still being keyed. */
const BURST_MS = 2000;
const PAUSE_MS = 1000;

/** The share of a sign-in's work that has been done by the time that its mailbox is known. */
const SPENT = 1 / 3;
/** A caller who hangs up and calls again may overlap with themselves, so one sign-in in progress is no flood. */
const SEVERAL = 2;

/** A call that is not taken goes back to the dialplan, which offers it to the next node. */
export type Decline = 'busy' | 'draining';

/** `full`: no node took it, and this was the last that had no room. `flooded`: it was taken, and then asked for a mailbox that is being flooded. */
export const CALL_RESULTS = ['taken', 'busy', 'draining', 'full', 'flooded'] as const;

/** Why calls were turned away. */
export interface Shortage {
  readonly cause: 'overload' | 'ceiling' | 'flood_from_number' | 'flood_at_mailbox';
  /** The caller ID of a flood, as it came. */
  readonly number?: string;
}

/** One sign-in, from the call's arrival until its caller is in the mailbox or has gone. */
export interface Ticket {
  /** False if the mailbox is being flooded, and the caller is to be turned away. */
  askFor(mailbox: string): boolean;
  release(): void;
}

/** How many calls the dialplan may offer now: from the number that is flooding the node, if one is, and from the others. */
export interface Allowance {
  readonly calls: number;
  readonly flood: { readonly number: string; readonly calls: number } | null;
}

export interface GateOptions {
  /** Calls a second that the machine should manage. */
  readonly estimate: number;
  /** Calls a second, whatever is measured. */
  readonly ceiling: number;
  readonly count?: (result: (typeof CALL_RESULTS)[number], calls: number) => void;
  readonly onTurnedAway?: (shortage: Shortage, calls: number) => void;
  /** How long the oldest of the callers' hashes has taken so far. */
  readonly hashDelayMs?: () => number;
  /** In milliseconds. */
  readonly now?: () => number;
}

/** How many sign-ins each number, or each mailbox, has in progress. */
type InProgress = Map<string, number>;

/** Returns the function that ends it. */
function begin(inProgress: InProgress, name: string): () => void {
  const add = (change: number): void => {
    const count = (inProgress.get(name) ?? 0) + change;
    if (count > 0) inProgress.set(name, count);
    else inProgress.delete(name);
  };
  add(1);
  return () => add(-1);
}

/**
 * Decides which calls a node takes: a token bucket, which fills at the pace that the machine keeps up. A limit on the
 * sign-ins in progress would not do, as most of a sign-in is the caller's own time, and its hash comes seconds late.
 */
export class Gate {
  private readonly count: NonNullable<GateOptions['count']>;
  private readonly onTurnedAway: NonNullable<GateOptions['onTurnedAway']>;
  private readonly now: () => number;
  private readonly pace: Pace;
  private readonly ceiling: number;
  private readonly burst: number;
  private tokens: number;
  private filledAt: number;
  private readonly numbers: InProgress = new Map();
  private readonly mailboxes: InProgress = new Map();
  private fullAt: number;
  /** Whose flood the room was last short for. The dialplan's counts come later. */
  private floodingNumber: string | null = null;
  private isClosed = false;

  constructor({
    estimate,
    ceiling,
    count = () => {},
    onTurnedAway = () => {},
    hashDelayMs = () => 0,
    now = () => performance.now(),
  }: GateOptions) {
    [this.ceiling, this.count, this.onTurnedAway, this.now] = [ceiling, count, onTurnedAway, now];
    this.pace = new Pace(estimate, hashDelayMs, now);
    this.burst = Math.max(BURST, estimate);
    [this.tokens, this.filledAt, this.fullAt] = [this.size, now(), now()];
  }

  get perSecond(): number {
    return Math.min(this.pace.perSecond, this.ceiling);
  }

  /** While this holds, the dialplan is to keep to `allowance`. */
  get isShort(): boolean {
    return this.fill() < (KEPT + ON_THEIR_WAY) * this.size;
  }

  get allowance(): Allowance {
    const above = (share: number): number => Math.max(0, Math.floor(this.fill() - share * this.size));
    const [number, count] = [...this.numbers].reduce((most, each) => (each[1] > most[1] ? each : most), ['', 0]);
    return {
      calls: above(ON_THEIR_WAY),
      flood: count >= SEVERAL ? { number, calls: above(KEPT + ON_THEIR_WAY) } : null,
    };
  }

  /** Each would otherwise take as many calls as the whole machine can. */
  shareMachineAmong(nodes: number): void {
    this.pace.share = 1 / nodes;
  }

  measure(waitedMs: number): void {
    this.pace.noteCommand(waitedMs);
  }

  consider(number: string): Ticket | Decline {
    const offer = this.isClosed ? 'draining' : this.take(number);
    this.count(typeof offer === 'string' ? offer : 'taken', 1);
    // While there is room, only a flood's calls are turned away.
    if (this.isUsedUp) this.floodingNumber = null;
    else if (this.isShort) this.floodingNumber = this.allowance.flood?.number ?? this.floodingNumber;
    return offer;
  }

  /** Only the dialplan knows whether another node took a call that this one had no room for. */
  noteTurnedAway(calls: number): void {
    this.count('full', calls);
    const number = this.floodingNumber;
    const cause = this.isAtCeiling ? 'ceiling' : 'overload';
    if (calls > 0) this.onTurnedAway(number === null ? { cause } : { cause: 'flood_from_number', number }, calls);
  }

  close(): void {
    this.isClosed = true;
  }

  private take(number: string): Ticket | 'busy' {
    if (this.fill() < 1 || this.isFlooding(this.numbers, number)) return 'busy';
    this.spend(1);
    this.pauseAfterBurst();
    const endings = [begin(this.numbers, number)];
    let isSettled = false;
    return {
      askFor: (mailbox) => {
        if (isSettled) return true;
        isSettled = true;
        if (!this.isFlooding(this.mailboxes, mailbox)) return endings.push(begin(this.mailboxes, mailbox)) > 0;
        this.spend(SPENT - 1);
        this.count('flooded', 1);
        const isOwn = (this.numbers.get(number) ?? 0) > SEVERAL;
        this.onTurnedAway(isOwn ? { cause: 'flood_from_number', number } : { cause: 'flood_at_mailbox' }, 1);
        return false;
      },
      release: () => {
        isSettled = true;
        for (const end of endings.splice(0)) end();
      },
    };
  }

  private get size(): number {
    return Math.min(this.pace.share * this.burst, 2 * this.ceiling);
  }

  /** As near as a rationed node comes to it. */
  private get isUsedUp(): boolean {
    return this.fill() <= 2 * ON_THEIR_WAY * this.size;
  }

  private get isAtCeiling(): boolean {
    return this.ceiling <= this.pace.perSecond;
  }

  /**
   * When a burst has used up the room that a lull left, no more is made for a second. Otherwise the machine would be
   * full again when its hashes come, and Asterisk would fall behind with SIP, which no command shows.
   */
  private pauseAfterBurst(): void {
    if (!this.isUsedUp || this.now() - this.fullAt > BURST_MS || this.isAtCeiling) return;
    this.fullAt = Number.NEGATIVE_INFINITY;
    this.filledAt += PAUSE_MS;
  }

  private isFlooding(inProgress: InProgress, name: string): boolean {
    return (inProgress.get(name) ?? 0) >= SEVERAL && this.fill() < KEPT * this.size;
  }

  private spend(calls: number): void {
    this.tokens -= calls;
    this.pace.noteTaken(calls);
  }

  private fill(): number {
    const now = Math.max(this.now(), this.filledAt);
    this.tokens = Math.min(this.tokens + (this.perSecond * (now - this.filledAt)) / 1000, this.size);
    this.filledAt = now;
    if (this.tokens === this.size) this.fullAt = now;
    return this.tokens;
  }
}
