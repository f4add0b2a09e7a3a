import type { Account } from '../auth/account.js';
import { type ChangeRequest, changeCredential, type Objection, vetChange } from '../auth/change-credential.js';
import type { Sound } from '../call/line.js';
import { isPrompt } from '../call/prompts.js';
import type { Standing } from '../policy/standing.js';
import { type Dialogue, Goodbye } from './dialogue.js';

/** Generous, as a caller learns the rules one refusal at a time. */
const TRIES = 8;

/** Returns only once the PIN is changed: there is no way on to the mailbox without it. */
export async function changePinByForce(dialogue: Dialogue, account: Account, standing: Standing): Promise<Account> {
  const why = standing.is === 'expired' ? 'expired' : 'must-change';
  if (account.credential.cannotChange) throw new Goodbye(why, 'cannot-change');
  await dialogue.call.sayUnexpected(why);
  const changed = await chooseNewPin(dialogue, { account, by: 'owner', origin: dialogue.origin }, false);
  if (!changed) throw new Goodbye('not-changed');
  return changed;
}

/** Returns the account as it then stands, changed or not. */
export async function changePinByChoice(dialogue: Dialogue, account: Account): Promise<Account> {
  const request: ChangeRequest = { account, by: 'owner', origin: dialogue.origin };
  const objection = await vetChange(dialogue.auth, request);
  const changed = objection ? null : await chooseNewPin(dialogue, request, true);
  if (!changed) await dialogue.call.say(...(objection ? explain(objection) : (['not-changed'] as const)));
  return changed ?? account;
}

/** Null if the caller cancels or runs out of tries. */
async function chooseNewPin(
  { call, auth, log }: Dialogue,
  request: ChangeRequest,
  mayCancel: boolean,
): Promise<Account | null> {
  const ask = async (...question: Sound[]): Promise<string | null> => {
    const entry = await call.ask(question, { star: mayCancel, enough: request.account.credential.rule.minLength });
    if (entry.is === 'unanswered') throw new Goodbye('not-changed');
    return entry.is === 'digits' ? entry.digits : null;
  };

  for (let tries = 0; tries < TRIES; tries++) {
    const pin = await (mayCancel ? ask('new-pin', 'to-cancel') : ask('new-pin'));
    if (pin === null) break;
    const objection = await vetChange(auth, request, pin);
    if (objection) {
      await call.say('invalid-pin', ...explain(objection), 'try-again');
      continue;
    }

    const again = await ask('new-pin-again');
    if (again === null) break;
    if (again !== pin) {
      await call.say('mismatch', 'try-again');
      continue;
    }

    const outcome = await changeCredential(auth, request, pin);
    if (outcome.is === 'changed') {
      log.info({ extension: outcome.account.extension }, 'PIN changed');
      // Not even a key typed ahead may leave the caller unsure of which PIN works.
      await call.announce('changed');
      return outcome.account;
    }
    await call.say(...explain(outcome));
  }
  return null;
}

function explain(objection: Objection): Sound[] {
  switch (objection.is) {
    case 'rejected': {
      const [fault] = objection.faults;
      if (fault === 'too_short') return ['rule-too_short', objection.minLength];
      // The rules that have no prompt are those of passwords.
      return [`rule-${fault}`].filter(isPrompt);
    }
    case 'not_allowed':
      return ['cannot-change'];
    case 'managed':
      return ['change-at-centre'];
    case 'superseded':
      throw new Goodbye('superseded');
  }
}
