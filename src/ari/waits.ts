/** Waits for events by name. Each wait ends by itself, and leaves no timer or listener behind. */
export class Waits<Value> {
  private readonly waiting = new Map<string, (value: Value) => void>();

  /**
   * Starts listening, and only then runs `command`, as the event may overtake its reply.
   * Resolves to null at the deadline or when a signal aborts, and rejects if the command does.
   */
  async after(
    name: string,
    command: () => Promise<unknown>,
    deadlineMs: number,
    ...signals: (AbortSignal | undefined)[]
  ): Promise<Value | null> {
    let giveUp = (): void => {};
    const outcome = new Promise<Value | null>((resolve, reject) => {
      giveUp = () => resolve(null);
      this.waiting.set(name, resolve);
      command().catch(reject);
    });
    const deadline = setTimeout(giveUp, deadlineMs);
    for (const signal of signals) signal?.addEventListener('abort', giveUp);
    if (signals.some((signal) => signal?.aborted)) giveUp();
    try {
      return await outcome;
    } finally {
      clearTimeout(deadline);
      for (const signal of signals) signal?.removeEventListener('abort', giveUp);
      this.waiting.delete(name);
    }
  }

  /** False if nobody was waiting. */
  arrive(name: string, value: Value): boolean {
    const resolve = this.waiting.get(name);
    resolve?.(value);
    return resolve !== undefined;
  }
}
