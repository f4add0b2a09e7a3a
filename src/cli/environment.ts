import { existsSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parse } from 'dotenv';
import { decodeText } from '../admin/text.js';
import { ENV_FILE } from '../standalone/home.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export const homeOf = (environment: Environment): string => resolve(environment.VMGATE_HOME || '.vmgate');

function readEnvFile(path: string): Environment {
  return existsSync(path) && statSync(path).isFile() ? parse(decodeText(readFileSync(path)).text) : {};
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

/** As `ownEnvironment`; but if that names no database, the settings of the running standalone vmgate. */
export function environment(): Environment {
  const own = ownEnvironment();
  return own.DATABASE_URL ? own : { ...own, ...readEnvFile(join(homeOf(own), ENV_FILE)) };
}
