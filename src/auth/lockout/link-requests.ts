import { randomUUID } from 'node:crypto';
import type { AuthContext } from '../context.js';
import { isExempt } from './exempt-sources.js';

const LIMIT = { accounts: 10, windowMs: 3_600_000, blockMs: 3_600_000 };

/** The prefix under which requests for links are counted, apart from the same address's sign-ins. */
export const LINK_REQUESTS = 'links ';

/** Whether this address may ask for one more link. Every request counts, whatever extension it names. */
export async function mayRequestLink({ accounts, attempts }: AuthContext, source: string): Promise<boolean> {
  if (isExempt(source, await accounts.settings())) return true;
  const id = randomUUID();
  const request = { id, target: id };
  if ((await attempts.reserveSource(request, LINK_REQUESTS + source, LIMIT)) !== 'reserved') return false;
  await attempts.settleSource(request, LINK_REQUESTS + source, LIMIT, 'wrong');
  return true;
}
