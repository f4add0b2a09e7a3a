import type { UserMailbox } from '../admin/reports/pbx-mailbox.js';
import { inspect, type Probe } from '../ari/inspection.js';
import { AriError, type AriServer } from '../ari/transport.js';
import type { PromptSounds } from '../call/prompts.js';
import { compare } from '../pbx/compare/compare.js';
import { pbxName, type Site } from '../pbx/compare/site.js';
import type { Users } from '../pbx/compare/users.js';
import { whyNoVoicemail } from '../pbx/console.js';
import { isVmgateMapping } from '../pbx/files/realtime.js';
import { DROP_IN_MODULES, isVoicemailModule, LOGIN_MODULES, POSTGRES_DRIVER, SPEECH_MODULES } from '../pbx/modules.js';
import { checkSounds } from '../pbx/sounds.js';
import { SPEECH_CHECK } from '../server/speech.js';
import { findingsOn } from './comparison.js';
import { type Finding, fault, good } from './finding.js';
import { lookAtPbx } from './local-pbx.js';
import { checkMailboxes } from './mailboxes.js';
import { checkMessages } from './messages.js';
import { checkNodes, type Identity, LIST_NODES } from './nodes.js';

/** No call works without these. */
const VITAL_ARI_MODULES = [
  'app_stasis.so',
  ...['applications', 'channels', 'events', 'playbacks', 'recordings'].map((name) => `res_ari_${name}.so`),
];
const SET_UP = 'Run "vmgate adopt". If you set this Asterisk up by hand, run "vmgate asterisk-config"';

export interface Expected {
  readonly app: string;
  readonly replaced: PromptSounds;
  /** Null if the database could not be read. */
  readonly mailboxes: readonly UserMailbox[] | null;
  /** vmgate's side of a comparison with the PBX of this name. */
  usersOf(pbx: string): Users | null;
  readonly allowExits: boolean;
  readonly identity: Identity;
}

export async function checkAsterisk(server: AriServer, expected: Expected): Promise<Finding[]> {
  const findings: Finding[] = [];
  try {
    await inspect(server, async (asterisk) => {
      const running = await asterisk.runningModules();
      findings.push(good('ARI', server.url.host));
      const probe = await asterisk.probe();
      const seen = probe && (await lookAtPbx(probe));
      const pbx = seen instanceof Error ? null : seen;
      const ownsConfig = (await probe?.evaluate('VMGATE_OWNS_CONFIG')) === 'yes';
      const usesDropIns = pbx ? callsDropIn(pbx) : ownsConfig;
      const apps = (await probe?.evaluate('VMGATE_APPS'))?.split('&') ?? [];
      const outdated = await checkContexts(probe, usesDropIns);
      findings.push(checkModules(running, pbx, ownsConfig), outdated ?? checkListed(apps, expected.app));
      if (!probe) return;
      const nodes = outdated ? [] : await checkNodes(probe, apps, expected.identity);
      findings.push(...nodes);
      if (nodes[apps.indexOf(expected.app)]?.ok)
        findings.push(
          ...checkSpeech(await probe.askServer(expected.app, SPEECH_CHECK), running),
          ...(await checkMessages(probe, expected.app)),
        );
      const noVoicemail = pbx && (await whyNoVoicemail(pbx.asterisk));
      if (noVoicemail) findings.push(fault('modules', 'no mailbox can be opened', noVoicemail));
      findings.push(...(await checkPrompts(probe, expected.replaced, running)), await checkRecording(probe));
      if (!outdated && usesDropIns) findings.push(...(await checkHandOver(probe, expected)));
      if (pbx) findings.push(...(await checkSite(probe, pbx, server, expected)));
      else
        findings.push(
          unseen(ownsConfig, seen instanceof Error ? seen.message : ''),
          ...(await checkMailboxes(probe, null, expected)),
        );
    });
  } catch (error) {
    const refused = error instanceof AriError && error.status === 401;
    const fix = refused
      ? 'ARI_USERNAME and ARI_PASSWORD must match a user in ari.conf. If you have changed them, restart each node with the new ones, and then run "vmgate adopt".'
      : 'On a PBX that is not adopted yet, run "vmgate adopt". Otherwise check that Asterisk is running, that http.conf and ari.conf have "enabled = yes", that the res_ari modules are loaded, and ARI_URL.';
    findings.push(fault('ARI', `${server.url.host}: ${(error as Error).message}`, fix));
  }
  return findings;
}

const callsDropIn = ({ loaded }: Site): boolean =>
  loaded.priorities.some(({ call }) => /\bvmgate-(voicemailmain|authenticate)\b/.test(call));

function checkModules(running: readonly string[], pbx: Site | null, ownsConfig: boolean): Finding {
  const needed = [
    ...VITAL_ARI_MODULES,
    ...LOGIN_MODULES,
    ...(running.some(isVoicemailModule) ? [] : ['app_voicemail.so']),
    ...((pbx ? callsDropIn(pbx) : ownsConfig) ? DROP_IN_MODULES : []),
    ...((pbx ? pbx.mappings.some(isVmgateMapping) : ownsConfig) ? [POSTGRES_DRIVER] : []),
  ];
  const missing = needed.filter((name) => !running.includes(name));
  if (missing.length === 0) return good('modules', 'all running');
  return fault(
    'modules',
    `not running: ${missing.join(', ')}`,
    'Install them if need be, load them in modules.conf, and restart Asterisk.',
  );
}

/** Null if Asterisk has this release's. */
async function checkContexts(probe: Probe | null, usesDropIns: boolean): Promise<Finding | null> {
  if (!probe)
    return fault(
      'dialplan',
      "Asterisk does not have vmgate's contexts",
      `${SET_UP}, include vmgate-dialplan.conf in extensions.conf, and reload.`,
    );
  if (usesDropIns && (await probe.evaluate('DIALPLAN_EXISTS(vmgate-probe,rehearsal)')) !== '1')
    return fault('dialplan', "vmgate-dialplan.conf is an earlier release's", `${SET_UP}, and reload.`);
  return null;
}

function checkListed(apps: readonly string[], app: string): Finding {
  const listed = apps.join(', then ');
  if (apps.includes(app)) return good('dialplan', `offers calls to ${listed}`);
  return fault(
    'dialplan',
    `it offers no calls to ${app} (this command's ARI_APP, or its default), but to ${listed}`,
    `Set ARI_APP to one of those. If you have a node named ${app}, ${LIST_NODES}.`,
  );
}

function checkSpeech(answer: string | null, running: readonly string[]): Finding[] {
  if (answer === 'off') return [];
  const missing = SPEECH_MODULES.filter((name) => !running.includes(name));
  if (missing.length > 0)
    return [
      fault(
        'speech',
        `callers are asked for keys, as Asterisk is not running ${missing.join(', ')}`,
        'Run "vmgate adopt" again, or load them in modules.conf. chan_websocket needs Asterisk 20.16, 21.11, 22.6 or later.',
      ),
    ];
  if (answer === 'ready') return [good('speech', 'the recogniser is ready')];
  return [
    fault(
      'speech',
      answer || 'the server did not say',
      'Callers are asked for keys meanwhile. Check SPEECH_ENGINE, and the load on this machine.',
    ),
  ];
}

async function checkPrompts(probe: Probe, replaced: PromptSounds, running: readonly string[]): Promise<Finding[]> {
  const untried = running.includes('res_ari_sounds.so')
    ? ''
    : ' in English; load res_ari_sounds.so to try other languages';
  const fix =
    'Copy vmgate\'s own with "vmgate adopt" or "vmgate asterisk-config --sounds", install Asterisk\'s core sounds, and check PROMPT_SOUNDS.';
  return (await checkSounds(probe, replaced)).map(({ language, missing, inEnglish }) => {
    const where = language === 'en' ? '' : ` in ${language}`;
    if (missing.length > 0) return fault('prompts', `Asterisk cannot play${where}: ${missing.join(', ')}`, fix);
    return good(
      'prompts',
      `all play${where}${untried}${inEnglish.length > 0 ? `, but these are in English: ${inEnglish.join(', ')}` : ''}`,
    );
  });
}

async function checkRecording(probe: Probe): Promise<Finding> {
  const cause = await probe.tryRecording();
  if (!cause) return good('recording', 'a name or greeting can be recorded');
  const fix = `Make the folder ${await probe.evaluate('ASTSPOOLDIR')}/recording, and let Asterisk write in it.`;
  return fault('recording', `Asterisk cannot record a name or greeting: ${cause}`, fix);
}

async function checkHandOver(probe: Probe, { mailboxes }: Expected): Promise<Finding[]> {
  const rehearsal = await probe.rehearse(mailboxes ?? []);
  if (rehearsal.is === 'untried') return [];
  if (rehearsal.is !== 'failed') return [good('hand-over', 'a test call reaches a mailbox')];
  const fix = `Asterisk's log says why. Look for a module that is not loaded, or lines of your own in a vmgate- context.`;
  return [fault('hand-over', `${rehearsal.cause}, so nobody can sign in`, fix)];
}

async function checkSite(probe: Probe, site: Site, ari: AriServer, expected: Expected): Promise<Finding[]> {
  const { app, replaced } = expected;
  const users = expected.usersOf(pbxName(site.folders.config));
  const choices = { requirePin: async () => true, givesPins: false };
  const connection = { ari, app, replaced, listens: false };
  const comparison = await compare(site, (await users?.state()) ?? NOTHING_KNOWN, users, connection, choices);
  const orGood = (findings: Finding[], check: string, detail: string): Finding[] =>
    findings.length > 0 ? findings : [good(check, detail)];
  const inFiles = findingsOn(comparison, 'mailboxes');
  const inAsterisk = await checkMailboxes(probe, comparison, expected);
  return [
    ...orGood(findingsOn(comparison, 'bypasses'), 'bypasses', 'every sign-in in the dialplan goes through vmgate'),
    ...findingsOn(comparison, 'options'),
    ...inFiles,
    ...inAsterisk.filter(({ check, ok }) => inFiles.length === 0 || check !== 'mailboxes' || !ok),
    ...orGood(findingsOn(comparison, 'voicemail'), 'voicemail', "vmgate keeps each of Asterisk's sign-in settings"),
  ];
}

const NOTHING_KNOWN = { users: [], pinRules: [], isAdopted: false, optionS: null, comparedAt: null };

/** In a container of its own, an Asterisk that vmgate configured has nothing to hide. Any other may have. */
function unseen(ownsConfig: boolean, cause: string): Finding {
  if (ownsConfig) return good('bypasses', 'vmgate wrote all of this dialplan');
  const fix = "Run this on Asterisk's own machine, as root, with ARI_URL naming that Asterisk alone.";
  return fault('bypasses', `the dialplan and mailboxes could not be read, so the site may be open (${cause})`, fix);
}
