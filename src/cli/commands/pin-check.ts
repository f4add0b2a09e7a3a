import { pipeline } from 'node:stream/promises';
import { accountOf, userIdOf } from '../../admin/users/find.js';
import { DEFAULT_PIN_RULE, type PinRule, pinFaults } from '../../policy/pin-rules.js';
import type { Owner } from '../../policy/rule.js';
import { PostgresAccountStore } from '../../postgres/account-store.js';
import { environment } from '../../settings/environment.js';
import { decodeLines } from '../../text/decode.js';
import { withDatabase } from '../stores.js';

const NOBODY: Owner = { alias: '', firstName: '', lastName: '', numbers: [] };

export async function checkPins({ extension }: { extension?: string }): Promise<void> {
  const { owner, rule } = await ruleFor(extension);
  const verdict = (line: string): string => `${pinFaults(line.trim(), owner, rule).join(' ') || 'ok'}\n`;
  async function* verdicts(): AsyncGenerator<string> {
    for await (const lines of decodeLines(process.stdin)) yield lines.map(verdict).join('');
  }
  await pipeline(verdicts, process.stdout, { end: false });
}

/** The user's own rule; else the one that a new user would get; else, with no database, the built-in one. */
async function ruleFor(extension: string | undefined): Promise<{ owner: Owner; rule: PinRule }> {
  if (extension === undefined && !environment().DATABASE_URL) return { owner: NOBODY, rule: DEFAULT_PIN_RULE };
  return withDatabase(async (database) => {
    const accounts = new PostgresAccountStore(database);
    if (extension === undefined)
      return { owner: NOBODY, rule: (await accounts.lookUp({ by: 'number', value: '' }, 'pin')).rule };
    const owner = await accountOf(database, await userIdOf(database, extension), 'pin');
    return { owner, rule: owner.credential.rule };
  });
}
