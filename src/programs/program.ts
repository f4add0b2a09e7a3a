import { execFile } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

/** How to start something: on the machine it is one path, and unpacked it may need a loader or libraries. */
export interface Program {
  readonly command: readonly [string, ...string[]];
  readonly env?: Readonly<Record<string, string>>;
}

export type Progress = (message: string) => void;

export const withArguments = (program: Program, ...args: string[]): Program => ({
  ...program,
  command: [...program.command, ...args],
});

export const shellWord = (word: string): string =>
  /^[\w./:@=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

/** Looks in PATH, and then where an ordinary user's PATH does not. */
export function findOnPath(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter).filter(Boolean), '/usr/local/sbin', '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

export function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Other programs get none of vmgate's environment, which holds its secrets. */
export const environmentOf = (program: Program): NodeJS.ProcessEnv => ({
  PATH: process.env.PATH,
  LC_ALL: 'C',
  ...program.env,
});

/** Runs a program to its end, and resolves to its output. A failure's message ends with what it printed. */
export function run(program: Program, signal?: AbortSignal): Promise<string> {
  const [file, ...args] = program.command;
  return new Promise((resolve, reject) => {
    const options = { env: environmentOf(program), cwd: '/', maxBuffer: 16 << 20, signal };
    execFile(file, args, options, (error, stdout, stderr) => {
      if (!error) resolve(stdout);
      else
        reject(
          new Error(`${file} failed: ${(stderr || stdout || error.message).trim().split('\n').slice(-8).join('\n')}`),
        );
    });
  });
}

export const succeeds = (program: Program): Promise<boolean> =>
  run(program).then(
    () => true,
    () => false,
  );
