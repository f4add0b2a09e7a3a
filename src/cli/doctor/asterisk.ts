import { inspect, type Probe } from '../../ari/inspection.js';
import { AriError, type AriServer } from '../../ari/transport.js';
import type { Mailbox } from '../../call/line.js';
import { isPrompt, PROMPTS, type PromptSounds, soundOf } from '../../call/prompts.js';
import { type Finding, fault, good } from './finding.js';

const MODULES = [
  ...['app_playback', 'app_stasis', 'app_system', 'app_voicemail', 'format_wav', 'res_config_pgsql'],
  ...['func_callerid', 'func_cut', 'func_global', 'func_strings', 'func_timeout'],
  ...['applications', 'channels', 'events', 'playbacks', 'recordings'].map((name) => `res_ari_${name}`),
].map((name) => `${name}.so`);
const OTHER_SOUNDS = ['beep', 'digits/1', 'silence/4', 'silence/5'];
const NO_PIN = '-managed-by-vmgate';

export interface Expected {
  readonly app: string;
  readonly replaced: PromptSounds;
  readonly mailboxes: readonly Mailbox[];
}

export async function checkAsterisk(server: AriServer, expected: Expected): Promise<Finding[]> {
  const findings: Finding[] = [];
  try {
    await inspect(server, async (asterisk) => {
      const running = await asterisk.runningModules();
      findings.push(good('ARI', server.url.host));
      const missing = MODULES.filter((name) => !running.includes(name));
      const fix = 'Install them if need be, load them in modules.conf, and restart Asterisk.';
      findings.push(
        missing.length > 0
          ? fault('modules', `not running: ${missing.join(', ')}`, fix)
          : good('modules', 'all running'),
      );

      const probe = await asterisk.probe();
      findings.push(await checkDialplan(probe, expected.app));
      if (probe)
        findings.push(await checkPrompts(probe, expected.replaced), await checkMailboxes(probe, expected.mailboxes));
    });
  } catch (error) {
    const refused = error instanceof AriError && error.status === 401;
    const fix = refused
      ? 'ARI_USERNAME and ARI_PASSWORD must match a user in ari.conf.'
      : 'Check that Asterisk is running, that http.conf and ari.conf have "enabled = yes", that the res_ari modules are loaded, and ARI_URL.';
    findings.push(fault('ARI', `${server.url.host}: ${(error as Error).message}`, fix));
  }
  return findings;
}

async function checkDialplan(probe: Probe | null, app: string): Promise<Finding> {
  if (!probe) {
    const fix = 'Run "vmgate asterisk-config", add "#include vmgate-dialplan.conf" to extensions.conf, and reload.';
    return fault('dialplan', "Asterisk does not have vmgate's contexts", fix);
  }
  if ((await probe.evaluate('VMGATE_APPS')).split('&').includes(app)) return good('dialplan', `offers calls to ${app}`);
  return fault(
    'dialplan',
    `it offers no calls to ${app}`,
    'Run "vmgate asterisk-config" with an --app for each node, and reload.',
  );
}

async function checkPrompts(probe: Probe, replaced: PromptSounds): Promise<Finding> {
  const missing: string[] = [];
  for (const sound of [
    ...Object.keys(PROMPTS)
      .filter(isPrompt)
      .map((prompt) => soundOf(prompt, replaced)),
    ...OTHER_SOUNDS,
  ]) {
    if (!(await probe.canPlay(sound))) missing.push(sound);
  }
  const fix =
    'Copy vmgate\'s own with "vmgate asterisk-config --sounds", install Asterisk\'s English core sounds, and check PROMPT_SOUNDS.';
  return missing.length > 0
    ? fault('prompts', `Asterisk cannot play: ${missing.join(', ')}`, fix)
    : good('prompts', 'all play');
}

async function checkMailboxes(probe: Probe, mailboxes: readonly Mailbox[]): Promise<Finding> {
  for (const { extension, context } of mailboxes) {
    const mailbox = `${extension}@${context}`;
    if ((await probe.evaluate(`VM_INFO(${mailbox},exists)`)) !== '1') {
      const fix =
        'Include vmgate-extconfig.conf and vmgate-pgsql.conf as "vmgate asterisk-config" says, and restart Asterisk.';
      return fault('mailboxes', `Asterisk cannot find ${mailbox}`, fix);
    }
    if ((await probe.evaluate(`VM_INFO(${mailbox},password)`)) !== NO_PIN) {
      return fault(
        'mailboxes',
        `${mailbox} still has a PIN of its own in voicemail.conf`,
        'Remove the old mailbox lines, as docs/adopting.md describes.',
      );
    }
  }
  return good('mailboxes', `Asterisk finds all ${mailboxes.length} that were tried`);
}
