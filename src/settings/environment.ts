import { existsSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parse } from 'dotenv';
import { decodeText } from '../bulk/text-encoding.js';
import { ENV_FILE } from '../standalone/home.js';

export type Environment = Readonly<Record<string, string | undefined>>;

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

/** As `ownEnvironment`; but if that names no database, over the settings of the running standalone vmgate. */
export function environment(): Environment {
  const own = ownEnvironment();
  return own.DATABASE_URL ? own : { ...readEnvFile(join(homeOf(own), ENV_FILE)), ...own };
}
