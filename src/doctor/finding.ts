export interface Finding {
  readonly check: string;
  readonly ok: boolean;
  readonly detail: string;
  /** What to do about it. */
  readonly fix?: string;
}

export const good = (check: string, detail: string): Finding => ({ check, ok: true, detail });
export const fault = (check: string, detail: string, fix: string): Finding => ({ check, ok: false, detail, fix });
