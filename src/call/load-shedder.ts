/** Calls that may arrive together, as seconds' worth of the rate. */
const BURST_SECONDS = 2;
/** The share of a burst that is kept for numbers that have not just called. */
const RESERVED = 0.15;
const RECENT_MS = 5000;
/** This much of a burst is taken without any wait. */
const UNPACED_MS = 200;
/** When Asterisk takes this long over a command, on average, the machine has nothing to spare. */
const OVERLOAD_MS = Number(process.env.X_OVER ?? 25);
/** How quickly that average forgets. */
const MEMORY_MS = Number(process.env.X_MEM ?? 500);
/** However slow things are, this many may be signing in at once: so few are not the cause. */
const ALWAYS_ROOM_FOR = Number(process.env.X_ROOM ?? 45);

export interface Capacity {
  /** The ceiling. */
  readonly callsPerSecond: number;
  /** How closely first prompts may follow one another. Each leads to a hash a few seconds later. */
  readonly promptsPerSecond: number;
}

/**
 * Decides which new calls to take. Turning the excess away at once keeps sign-in quick for the rest, and one number
 * that calls without pause cannot use up what the others need.
 */
export class LoadShedder {
  private readonly burst: number;
  private tokens: number;
  private refilledAt: number;
  private lastTurn = Number.NEGATIVE_INFINITY;
  private delayMs = 0;
  private measuredAt: number;
  private signingIn = 0;
  private readonly recent = new Set<string>();
  private forgetAt = 0;

  constructor(
    private readonly capacity: Capacity,
    private readonly now: () => number,
  ) {
    this.burst = capacity.callsPerSecond * BURST_SECONDS;
    this.tokens = this.burst;
    this.refilledAt = now();
    this.measuredAt = now();
  }

  /** Is told how long each command to Asterisk took, which shows how far behind both it and this process are. */
  measure(ms: number): void {
    const now = this.now();
    const weight = Math.max(0.02, 1 - Math.exp((this.measuredAt - now) / MEMORY_MS));
    this.delayMs += (ms - this.delayMs) * weight;
    this.measuredAt = now;
  }

  /** Null if the call is to be turned away. Otherwise its place, which must be given up once it has signed in or gone. */
  admit(callerId: string): Place | null {
    const now = this.now();
    this.tokens = Math.min(this.burst, this.tokens + ((now - this.refilledAt) / 1000) * this.capacity.callsPerSecond);
    this.refilledAt = now;
    if (now >= this.forgetAt) {
      this.recent.clear();
      this.forgetAt = now + RECENT_MS;
    }
    const reserve = this.recent.has(callerId) ? RESERVED : 0;
    const turn = Math.max(this.lastTurn + 1000 / this.capacity.promptsPerSecond, now - UNPACED_MS);
    const isOverloaded = this.delayMs > OVERLOAD_MS && this.signingIn >= ALWAYS_ROOM_FOR * (1 - reserve / 2);
    if (isOverloaded || this.tokens - 1 < this.burst * reserve || turn - now > BURST_SECONDS * 1000 * (1 - reserve))
      return null;

    this.tokens--;
    this.lastTurn = turn;
    this.recent.add(callerId);
    this.signingIn++;
    let held = true;
    const giveUp = (): void => {
      if (held) this.signingIn--;
      held = false;
    };
    return { waitMs: Math.max(0, turn - now), giveUp };
  }
}

export interface Place {
  /** How long the call is to wait for its first prompt. It spreads a burst out, and is otherwise 0. */
  readonly waitMs: number;
  giveUp(): void;
}
