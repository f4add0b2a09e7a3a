export interface Place {
  readonly file: string;
  readonly line: number;
}

/** Never quotes a PIN or password, nor a whole line. */
export interface Remark extends Place {
  readonly message: string;
}

export interface Remarks {
  readonly errors: Remark[];
  readonly warnings: Remark[];
}

export const noRemarks = (): Remarks => ({ errors: [], warnings: [] });

export const at = ({ file, line }: Place): string => `${file}:${line}`;
