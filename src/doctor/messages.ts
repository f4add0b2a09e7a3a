import type { Probe } from '../ari/inspection.js';
import type { Obstacle } from '../messages/keeper.js';
import { MESSAGES_CHECK, type MessagesReport } from '../server/messages.js';
import { type Finding, fault, good } from './finding.js';

const CHECK = 'messages';
/** The server may have to start Asterisk's console several times. */
const DEADLINE_MS = 20_000;

const CAUSES: Readonly<Record<Exclude<Obstacle, 'no-command'>, readonly [cause: string, fix: string]>> = {
  'old-dialplan': [
    "vmgate-dialplan.conf is an earlier release's",
    'Run "vmgate adopt" or "vmgate asterisk-config", and reload.',
  ],
  'no-console': [
    'Asterisk cannot run its own console',
    'The user that Asterisk runs as needs asterisk, flock, sha256sum, stat and sed on its PATH, and asterisk.ctl in its run folder. app_system.so must be loaded.',
  ],
  'not-permitted': [
    "Asterisk's console refuses the command",
    'In cli_permissions.conf, permit "voicemail move", "voicemail remove" and "file convert" to the user that Asterisk runs as.',
  ],
};

export async function checkMessages(probe: Probe, app: string): Promise<Finding[]> {
  const answer = await probe.askServer(app, MESSAGES_CHECK, DEADLINE_MS);
  // A server of an earlier release takes it for any other challenge.
  if (answer !== '' && !answer.startsWith('{')) return [];
  if (answer === '') return [fault(CHECK, 'the server did not say in time', 'Check the load on this machine.')];
  const report = JSON.parse(answer) as MessagesReport;
  if (report.is === 'off') return [];
  if (report.is === 'unreadable') {
    const fix = "Set VOICEMAIL_SPOOL to Asterisk's spool, and let the server read it.";
    return [fault(CHECK, `/visual cannot read the spool: ${report.cause}`, fix)];
  }
  return [
    changing(report.toChanging),
    ...(report.toDecoding === report.toChanging && report.toDecoding !== 'no-command'
      ? []
      : decoding(report.toDecoding)),
  ];
}

function changing(obstacle: Obstacle | null): Finding {
  const cannot = '/visual cannot mark or delete messages';
  if (obstacle === null) return good(CHECK, '/visual can mark and delete them');
  // A site may have to stay on its Asterisk, and a fault that cannot be mended would hide those that can.
  if (obstacle === 'no-command')
    return good(CHECK, `${cannot}, as that needs the app_voicemail of Asterisk 20.5 or later`);
  const [cause, fix] = CAUSES[obstacle];
  return fault(CHECK, `${cannot}, as ${cause}`, fix);
}

function decoding(obstacle: Obstacle | null): Finding[] {
  const only = '/visual plays only messages that are recorded as wav';
  if (obstacle === null) return [];
  if (obstacle === 'no-command') return [good(CHECK, `${only}; load res_convert.so to play other formats`)];
  const [cause, fix] = CAUSES[obstacle];
  return [fault(CHECK, `${only}, as ${cause}`, fix)];
}
