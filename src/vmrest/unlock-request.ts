/** Tells a request to unlock from a credential that is only sent back as it was read. Both can hold `HackCount` 0. */
import { Failure } from './failure.js';
import type { Fields } from './fields.js';
import type { Item } from './item.js';

/** `shown` is the credential as a GET would give it now. */
export function asksToUnlock(sent: Fields, shown: Item): boolean {
  const [count, hacked, since] = [sent.whole('HackCount'), sent.boolean('Hacked'), sent.text('TimeHacked')];
  const isWholeItem = sent.text('ObjectId') !== undefined && sent.text('TimeChanged') !== undefined;
  const clearsWhatIsThere =
    (count === 0 && shown.HackCount !== 0) || (shown.Hacked === true && (hacked === false || since === ''));

  if (clearsWhatIsThere) {
    // An item that was read before the failures looks just like one whose failures have been edited away.
    const lastSeen = sent.text('TimeLastHack');
    const missedFailure = lastSeen !== '' && (lastSeen ?? null) !== shown.TimeLastHack;
    const missedLock = since === undefined && shown.TimeHacked !== null;
    if (isWholeItem && (missedFailure || missedLock))
      throw new Failure(400, 'there have been wrong attempts since this credential was read; read it again');
    return true;
  }
  // A lock may have no count, as when it came from a branch, and failures in a row do not show.
  const repeatsWhatIsThere = isWholeItem || hacked === true || Boolean(count) || Boolean(since);
  return !repeatsWhatIsThere && (count === 0 || hacked === false || since === '');
}
