/** Tells from an SMTP failure whose fault it is: the address's, the message's, or that of the server or our settings. */
import { MessageRefused, Undeliverable } from './transport.js';

/** As nodemailer reports one. */
export interface SmtpError extends Error {
  readonly command?: string;
  readonly response?: string;
  readonly responseCode?: number;
  /** One for each recipient, when all were refused. */
  readonly rejectedErrors?: readonly SmtpError[];
}

const CLOSING = 421;
const STATUS = /^\d{3}[ -](\d\.\d+\.\d+)/;
/** RFC 3463 and 7505: the recipient's mailbox or domain is unknown, malformed, moved or disabled. */
const BAD_RECIPIENT = ['5.1.1', '5.1.2', '5.1.3', '5.1.6', '5.1.10', '5.2.1'];
/** Say nothing of the cause, which is then in the words. */
const VAGUE = ['5.0.0', '5.1.0', '5.5.0'];
const UNKNOWN_RECIPIENT =
  /\b(no such|unknown|invalid) (user|recipient|mailbox)|\b(user|recipient|mailbox) (is )?(unknown|not found|does not exist)|unrouteable address/i;
/** Many servers hold back a refusal of the sender until a recipient is named, and word it much the same. */
const ABOUT_SENDER = /\bsender|\bfrom\b|\brelay(ing)?\b(?! recipient)|\bauthenticat/i;

function isUnknownRecipient({ response = '', responseCode = 0 }: SmtpError): boolean {
  const words = response.replace(/\S+@\S+/g, '');
  if (responseCode < 500 || ABOUT_SENDER.test(words)) return false;
  const status = STATUS.exec(response)?.[1];
  return status && !VAGUE.includes(status) ? BAD_RECIPIENT.includes(status) : UNKNOWN_RECIPIENT.test(words);
}

/** In doubt a message is kept: a mistake in the settings must not destroy it. */
export function errorFor(error: SmtpError): Error {
  const { command, message, responseCode, rejectedErrors = [error] } = error;
  // A refusal of the text may quote it, link and all. Only its codes are passed on.
  const codes = [responseCode, STATUS.exec(error.response ?? '')?.[1]].filter(Boolean).join(' ');
  const cause = command === 'DATA' ? `the mail server refused a message with ${codes || 'no code'}` : message;
  if (responseCode === CLOSING || (command !== 'RCPT TO' && command !== 'DATA')) return new Error(cause);
  return command === 'RCPT TO' && rejectedErrors.every(isUnknownRecipient)
    ? new Undeliverable(cause)
    : new MessageRefused(cause);
}
