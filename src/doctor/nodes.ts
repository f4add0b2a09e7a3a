import { type Probe, standingOf } from '../ari/inspection.js';
import { type Finding, fault, good } from './finding.js';

/** What a server with these settings answers to `challenge`; null if that is not known. */
export interface Identity {
  readonly challenge: string;
  readonly proof: string | null;
}

const START =
  'Start "vmgate serve" as that ARI_APP, of this release. If it is running, its log says why it cannot connect.';
export const LIST_NODES =
  'run "vmgate adopt" with an --app for each node ("vmgate asterisk-config" on a site set up by hand)';
const UNLIST = `If it has gone for good, ${LIST_NODES}, and leave that one out.`;

/** One finding for each of `apps`, in their order. No caller notices a dead standby until it is needed. */
export async function checkNodes(probe: Probe, apps: readonly string[], identity: Identity): Promise<Finding[]> {
  const answers = await Promise.all(apps.map((app) => probe.askServer(app, identity.challenge)));
  return apps.map((app, index) => {
    const answer = answers[index] ?? '';
    const standing = standingOf(answer, identity.proof);
    if (standing === 'absent') {
      const cost = answers.some(Boolean) ? 'though the dialplan offers it calls' : 'so nobody can sign in';
      return fault('server', `no vmgate answers as ${app}, ${cost}`, apps.length > 1 ? `${START} ${UNLIST}` : START);
    }
    if (standing === 'down') return fault('server', `${app} says that ${answer}`, 'Its log has the cause.');
    if (standing === 'ready') return good('server', `${app} takes calls`);
    return fault(
      'server',
      `${app} has another database or pepper`,
      'Give it and this command the same DATABASE_URL, CREDENTIAL_PEPPER and CREDENTIAL_PEPPER_PREVIOUS.',
    );
  });
}
