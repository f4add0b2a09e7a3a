import type { Fetching } from '../../programs/apt.js';
import { findBaresip } from '../../programs/find.js';
import { LOOPBACK } from '../../programs/ports.js';
import { shellWord } from '../../programs/program.js';
import type { Environment } from '../../settings/environment.js';
import { dialCommand } from '../../softphone/profile.js';
import type { Home } from '../../standalone/home.js';
import { FIRST_ADMIN, FIRST_MAILBOX, type FirstSecrets } from './first-run.js';

/** The server works without a softphone, so not getting one is no reason to stop. */
export function softphoneCommand(home: Home, sipPort: string, fetching: Fetching): Promise<string> {
  return findBaresip(fetching).then(
    (baresip) => dialCommand(home.folder('baresip'), baresip, FIRST_MAILBOX, `sip:8500@${LOOPBACK}:${sipPort}`),
    (error: Error) => `(${error.message})`,
  );
}

export function printWelcome(
  home: Home,
  settings: Environment,
  softphone: string,
  { pin, password }: FirstSecrets,
): void {
  const where = process.env.VMGATE_HOME ? `VMGATE_HOME=${shellWord(home.path)} ` : '';
  const vmgate = `${where}${process.env.npm_command ? 'npx ' : ''}vmgate`;
  const paragraphs = [
    [
      `vmgate is running. State and logs are in ${home.path}.`,
      `  Calls  sip:8500@${LOOPBACK}:${settings.SIP_PORT}; also *97 and *98`,
      `  Pages  ${settings.WEB_URL}/visual, /account and /admin`,
      settings.IMAP_PORT &&
        `  IMAP   ${LOOPBACK}:${settings.IMAP_PORT}; give a user a password with: ${vmgate} password set ${FIRST_MAILBOX} --permanent`,
    ],
    [
      pin && `Mailbox ${FIRST_MAILBOX} has the one-time PIN ${pin}`,
      password && `The administrator "${FIRST_ADMIN}" has the one-time password ${password}`,
    ],
    ['Call from another terminal, and key the PIN and #:', `  ${vmgate} call`],
    ['Or use baresip itself, which plays through a sound card if there is one:', `  ${softphone}`],
    ['Ctrl-C stops everything.'],
  ];
  console.log(
    `\n${paragraphs
      .map((lines) => lines.filter(Boolean).join('\n'))
      .filter(Boolean)
      .join('\n\n')}`,
  );
}
