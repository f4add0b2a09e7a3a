/** Asks the running Asterisk whether each step of an adoption has worked. Each throws, with the cause, if it has not. */
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { inspect, type Probe, standingOf } from '../../ari/inspection.js';
import { nameOf } from '../../call/line.js';
import { inExtensionsOf, mailboxesOf } from '../compare/site.js';
import { firstWithPin, loadedDialplan } from '../console.js';
import { isVmgates } from '../files/dialplan.js';
import { isDirect, signInsIn } from '../files/sign-in-calls.js';
import { checkSounds } from '../sounds.js';
import type { Adopter, AdoptionPlan, AdoptionProgress } from './plan.js';

const SERVER_WAIT_MS = 12_000;
const RETRY_MS = 500;

function withProbe(plan: AdoptionPlan, work: (probe: Probe) => Promise<void>): Promise<void> {
  return inspect(plan.connection.ari, async (asterisk) => {
    const probe = await asterisk.probe();
    if (!probe)
      throw new Error("Asterisk did not load vmgate's contexts; its log says what is wrong with extensions.conf");
    await work(probe);
  });
}

/**
 * This command's own node must be there, or else the first. The others may be started later, but none may be a stranger.
 * Resolves to those that could not be checked.
 */
async function proveNodes(probe: Probe, plan: AdoptionPlan, users: Adopter, signal: AbortSignal): Promise<string[]> {
  const { before, after } = plan.apps;
  const app = after.find((each) => each === plan.connection.app) ?? after[0] ?? '';
  const challenge = randomUUID();
  let answer = '';
  for (const deadline = Date.now() + SERVER_WAIT_MS; !answer && Date.now() < deadline; ) {
    answer = await probe.askServer(app, challenge);
    if (!answer) await delay(RETRY_MS, null, { signal });
  }
  const otherwise =
    before.length > 0 ? '. If you have no such node, correct ARI_APP, or name each node with --app' : '';
  if (!answer)
    throw new Error(
      `no vmgate server answers as ${app}. Start or restart "vmgate serve" as that ARI_APP, of this release and with these settings, and leave it waiting for Asterisk${otherwise}`,
    );
  if (standingOf(answer, null) === 'down') throw new Error(`the vmgate server says that ${answer}`);

  const proof = await users.proof(challenge);
  const absent: string[] = [];
  for (const each of after) {
    const standing = standingOf(each === app ? answer : await probe.askServer(each, challenge), proof);
    if (standing === 'stranger')
      throw new Error(`the server that answers as ${each} has another DATABASE_URL or CREDENTIAL_PEPPER`);
    if (standing !== 'ready') absent.push(each);
  }
  return absent;
}

/** ARI answers, the server is there with the same stores, the prompts play, a name can be recorded, and a mailbox opens. */
export async function proveConnection(
  plan: AdoptionPlan,
  users: Adopter,
  { signal, done }: AdoptionProgress,
): Promise<void> {
  const { ari, replaced } = plan.connection;
  await inspect(ari, async () => {}).catch((error: Error) => {
    throw new Error(
      `ARI does not answer at ${ari.url.href} (${error.message}). ARI_URL must have the address, port and prefix in http.conf`,
    );
  });
  await withProbe(plan, async (probe) => {
    for (const app of await proveNodes(probe, plan, users, signal))
      done(`The node ${app} is not taking calls, so it was not checked. Run "vmgate doctor" once it is.`);
    const missing = [...new Set((await checkSounds(probe, replaced)).flatMap((check) => check.missing))];
    if (missing.length > 0)
      throw new Error(`Asterisk cannot play ${missing.join(', ')}. Install its core sounds, and check PROMPT_SOUNDS`);
    const fault = await probe.tryRecording();
    if (fault) throw new Error(`Asterisk cannot record in ${plan.site.folders.spool}/recording: ${fault}`);
    const rehearsal = await probe.rehearse([...mailboxesOf(plan.site), ...plan.state.users]);
    if (rehearsal.is === 'failed') throw new Error(`${rehearsal.cause}. Asterisk's log says why`);
  });
}

export async function proveDialplan({ site }: AdoptionPlan): Promise<void> {
  const isInFiles = inExtensionsOf(site);
  const left = (await loadedDialplan(site.asterisk)).priorities.find(
    (each) => !isVmgates(each) && isInFiles(each.source) && signInsIn(each.call).some(isDirect),
  );
  if (left)
    throw new Error(
      `Asterisk did not take the new dialplan: ${left.context},${left.extension} still opens a mailbox by itself`,
    );
}

export async function proveMailboxes({ site, users }: AdoptionPlan): Promise<void> {
  const mailbox = await firstWithPin(site.asterisk, users.blanked);
  if (mailbox)
    throw new Error(
      `Asterisk did not take the new voicemail.conf: it has lost ${nameOf(mailbox)}, or still has its PIN`,
    );
}
