import { findLoss, type Loss, type LostSecret, startAfresh } from '../../admin/credentials/lost-pepper.js';
import { resetPassword } from '../../admin/credentials/secrets.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { credentialContext, PEPPERS } from '../../wiring/connections.js';
import { createLogger } from '../logger.js';
import { OneTimePinsFile } from '../one-time-pins.js';
import { Questions } from '../questions.js';
import { COMMAND_LINE, withDatabase } from '../stores.js';

const lost = ({ secrets }: Loss, what: LostSecret['what']): LostSecret[] =>
  secrets.filter((secret) => secret.what === what);

function describe(loss: Loss): string {
  const counts = [
    [loss.hashes, 'Hashes that will be deleted for good'],
    [lost(loss, 'pin').length, 'Users who will get a one-time PIN'],
    [lost(loss, 'central').length, 'Users who cannot sign in until the centre runs a cycle'],
    [lost(loss, 'administrator').length, 'Administrators who will get a one-time password'],
    [lost(loss, 'password').length, 'Other users who will have no password until "vmgate password reset"'],
    [loss.secondFactors.join(', '), 'Users who will have to enroll their authenticator app again'],
    [loss.branches.join(', '), 'Branches that will need "vmgate branch add" again'],
  ];
  return counts.flatMap(([count, label]) => (count ? [`${label}: ${count}`] : [])).join('\n');
}

async function isAgreed(): Promise<boolean> {
  const questions = new Questions();
  const answer = await questions.choose('If the old pepper can be found, none of this is needed. Go on? [yes/no]', [
    'yes',
    'no',
  ]);
  questions.close();
  return answer === 'yes';
}

export function reset(options: { yes?: boolean; pins?: string }): Promise<void> {
  const settings = readSettings(environment(), PEPPERS);
  const file = new OneTimePinsFile(options.pins);
  return withDatabase(async (database) => {
    const auth = credentialContext(database, settings, createLogger('warn', 2));
    const foreseen = await findLoss(database, auth.keyring);
    if (foreseen.hashes === 0 && foreseen.branches.length + foreseen.secondFactors.length === 0)
      return console.log('Every stored hash opens with the configured pepper. Nothing was changed.');
    console.log(describe(foreseen));
    if (!options.yes && !(await isAgreed())) throw new Error('nothing was changed');

    const loss = await database.transaction(COMMAND_LINE, (transaction) => startAfresh(transaction, auth, file.write));
    if (file.path) console.log(`The one-time PINs are in ${file.path}. Hand them out, then delete it.`);
    for (const { id, alias } of lost(loss, 'administrator')) {
      const password = await database.transaction(COMMAND_LINE, (transaction) => resetPassword(transaction, auth, id));
      console.log(`One-time password of ${alias}: ${password}`);
    }
    await auth.audit.close();
  });
}
