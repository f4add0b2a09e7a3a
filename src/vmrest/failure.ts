const CODES = {
  400: 'DATA_EXCEPTION',
  401: 'NOT_AUTHENTICATED',
  403: 'NOT_AUTHORIZED',
  404: 'NOT_FOUND',
  405: 'METHOD_NOT_ALLOWED',
  413: 'TOO_LARGE',
  415: 'UNSUPPORTED_MEDIA_TYPE',
  500: 'INTERNAL_ERROR',
  503: 'UNAVAILABLE',
} as const;
export type FailureStatus = keyof typeof CODES;

/** An answer other than success. The message never repeats what was sent, which could be a PIN in the wrong place. */
export class Failure extends Error {
  constructor(
    readonly status: FailureStatus,
    message: string,
  ) {
    super(message);
  }

  get code(): string {
    return CODES[this.status];
  }
}

export const noSuchItem = (what: string): Failure => new Failure(404, `there is no such ${what}`);
