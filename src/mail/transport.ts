import type { Text } from './wording.js';

/** Each address gets a message of its own, so that every reply is about one address. */
export interface MailMessage extends Text {
  readonly to: { readonly name: string; readonly address: string };
}

/** The mail server answers, but did not take this message. It may take the next one, or this one later. */
export class MessageRefused extends Error {}

/** The mail server refuses the address for good, so trying again is of no use. */
export class Undeliverable extends MessageRefused {}

/** The mail server refuses the name or password in `SMTP_URL`. */
export class LoginRefused extends Error {}

export interface MailTransport {
  /** After any error but those above, the message may or may not have arrived. `signal` breaks it off. */
  send(message: MailMessage, signal?: AbortSignal): Promise<void>;
}

/** Shows each message, and mails nobody. */
export const printingTransport = (print: (text: string) => void): MailTransport => ({
  async send({ to, subject, text }) {
    const lines = [`To: ${to.address}`, `Subject: ${subject}`, '', ...text.trim().split('\n')];
    print(`\nThis message would have been mailed:\n${lines.map((line) => `  ${line}`.trimEnd()).join('\n')}`);
  },
});
