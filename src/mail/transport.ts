import type { Text } from './wording.js';

export interface MailMessage extends Text {
  readonly to: readonly { readonly name: string; readonly address: string }[];
}

/** The mail server answers, but did not take this message. It may take the next one, or this one later. */
export class MessageRefused extends Error {}

/** The mail server says that the recipient does not exist, so trying again is of no use. */
export class Undeliverable extends MessageRefused {}

export interface MailTransport {
  send(message: MailMessage): Promise<void>;
  close(): void;
}

/** Shows each message, and mails nobody. */
export const printingTransport = (print: (text: string) => void): MailTransport => ({
  async send({ to, subject, text }) {
    const lines = [
      `To: ${to.map(({ address }) => address).join(', ')}`,
      `Subject: ${subject}`,
      '',
      ...text.trim().split('\n'),
    ];
    print(`\nThis message would have been mailed:\n${lines.map((line) => `  ${line}`.trimEnd()).join('\n')}`);
  },
  close() {},
});
