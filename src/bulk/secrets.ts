import { availableParallelism } from 'node:os';
import { inventPin } from '../admin/credentials/pins.js';
import { SECRET_NAMES } from '../auth/fault-text.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import type { Plan, PlannedSecret } from './plan.js';
import type { Remark } from './records.js';

async function onAllCores(
  plans: readonly Plan[],
  onProgress: (done: number) => void,
  work: (plan: Plan) => Promise<void>,
): Promise<void> {
  const queue = plans.values();
  let done = 0;
  const worker = async (): Promise<void> => {
    for (const plan of queue) {
      await work(plan);
      onProgress(++done);
    }
  };
  // Twice the cores, so that none waits on this thread for its next hash.
  await Promise.all(Array.from({ length: 2 * availableParallelism() }, worker));
}

/** Takes out of the plans each secret that its user has now or, unless `overwrite`, had before. */
export function dropKnownSecrets(
  hasher: Hasher,
  plans: readonly Plan[],
  overwrite: boolean,
  warnings: Remark[],
  onProgress: (done: number) => void,
): Promise<void> {
  const isKnown = async (
    { id, file, line }: Plan,
    { kind, supplied, before, adopted }: PlannedSecret,
  ): Promise<boolean> => {
    if (!supplied) return false;
    if (before.secret && (await hasher.recognises(id, before.secret.hash, supplied))) return true;
    if (overwrite) return false;
    let outdated = Boolean(adopted && before.secret);
    for (const hash of before.earlier) outdated ||= await hasher.recognises(id, hash, supplied);
    const message = `this ${SECRET_NAMES[kind]} has since been changed, and the newer one is kept; --overwrite would put it back`;
    if (outdated) warnings.push({ file, line, message });
    return outdated;
  };
  return onAllCores(plans, onProgress, async (plan) => {
    const known = await Promise.all(plan.secrets.map((secret) => isKnown(plan, secret)));
    plan.secrets = plan.secrets.filter((_, index) => !known[index]);
  });
}

/** Gives every planned secret its hash. Resolves to the one-time PINs that it made, no two alike. */
export async function hashSecrets(
  hasher: Hasher,
  plans: readonly Plan[],
  onProgress: (done: number) => void,
): Promise<Map<Plan, string>> {
  const oneTime = new Map<Plan, string>();
  const used = new Set<string>();
  const invent = (plan: Plan, length: number): string => {
    const pin = inventPin(length);
    if (used.has(pin)) return invent(plan, length);
    used.add(pin);
    oneTime.set(plan, pin);
    return pin;
  };
  await onAllCores(plans, onProgress, async (plan) => {
    for (const secret of plan.secrets) {
      if (secret.supplied !== null)
        secret.hash = await hasher.hash(
          plan.id,
          secret.kind,
          secret.supplied ?? invent(plan, secret.before.rule.minLength),
        );
    }
  });
  return oneTime;
}
