const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
  ENOSPC: 'the disk is full',
};

/** Why a file could not be read or written, in words. */
export const causeOf = ({ code = '', message }: NodeJS.ErrnoException): string => CAUSES[code] ?? message;
