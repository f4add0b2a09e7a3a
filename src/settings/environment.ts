import { accessSync, constants, existsSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parse } from 'dotenv';
import { decodeText } from '../text/decode.js';

export type Environment = Readonly<Record<string, string | undefined>>;

const MACHINE_FILE = '/etc/vmgate/.env';
/** In a standalone home, while it runs. */
export const ENV_FILE = 'vmgate.env';

export const homeOf = (environment: Environment): string => resolve(environment.VMGATE_HOME || '.vmgate');

function readEnvFile(path: string): Environment {
  if (!existsSync(path) || !statSync(path).isFile()) return {};
  const { text, guessed } = decodeText(readFileSync(path));
  const values = parse(text);
  const doubtful = guessed && Object.keys(values).find((name) => /[^ -~]/.test(values[name] ?? ''));
  if (doubtful) console.error(`Warning: ${path} is not UTF-8, so ${doubtful} was read as Windows-1252.`);
  return values;
}

const withoutBlanks = (environment: Environment): Environment =>
  Object.fromEntries(
    Object.entries(environment).flatMap(([name, value]) => (value?.trim() ? [[name, value.trim()]] : [])),
  );

/** The process's environment, over a `.env` file in the current folder. A blank value counts as unset. */
export const ownEnvironment = (): Environment => ({
  ...withoutBlanks(readEnvFile('.env')),
  ...withoutBlanks(process.env),
});

/**
 * As `ownEnvironment`; but if that names no database, over the settings of the running standalone vmgate, or else the
 * machine's. A command that is meant for a standalone vmgate never reaches the machine's database because that is stopped.
 */
export function environment(
  own: Environment = ownEnvironment(),
  machineFile: string = MACHINE_FILE,
  home: string = homeOf(own),
): Environment {
  if (own.DATABASE_URL) return own;
  if (own.VMGATE_HOME || existsSync(home)) return { ...readEnvFile(join(home, ENV_FILE)), ...own };
  return { ...(isReadable(machineFile) && withoutBlanks(readEnvFile(machineFile))), ...own };
}

function isReadable(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

/** For one who has been told that a setting is missing. */
export function whereToSet(): string {
  if (!existsSync(MACHINE_FILE))
    return 'Set these in the environment or in .env (see .env.example), or start "vmgate standalone" first.';
  return isReadable(MACHINE_FILE)
    ? `Set these in ${MACHINE_FILE}. It is read unless DATABASE_URL is set in the environment or in .env, or there is a standalone home.`
    : `Run this as root, who can read ${MACHINE_FILE}, and set these there.`;
}
