/** Tells from an SMTP failure whose fault it is: the address's, the message's, or that of the server or our settings. */
import { LoginRefused, MessageRefused, Undeliverable } from './transport.js';

/** As nodemailer reports one. */
export interface SmtpError extends Error {
  readonly command?: string;
  readonly response?: string;
  readonly responseCode?: number;
}

const CLOSING = 421;
const STATUS = /^\d{3}[ -](\d\.\d+\.\d+)/;
/** Commands out of order, or a login that is wanted. In RFC 3463: the sender's address, the mail system, or policy. */
const CODES_OF_SENDER = /^(503|530)|^\d{3}[ -]5\.(1\.[78]\b|3\.|7\.)/;
const WORDS_OF_SENDER = /\bsender|\bfrom\b|\brelay(ing)?\b(?! recipient)|\bauthenticat|\bhelo\b|\bclient host/i;

/** Many servers hold back a refusal of the sender until a recipient is named. That must not cost every notice. */
const isAboutSender = (response: string): boolean =>
  CODES_OF_SENDER.test(response) || WORDS_OF_SENDER.test(response.replace(/\S+@\S+/g, ''));

/** For a message with one recipient. */
export function errorFor({ command = '', message, response = '', responseCode = 0 }: SmtpError): Error {
  const isPermanent = responseCode >= 500;
  if (command.startsWith('AUTH') && isPermanent) return new LoginRefused(message);
  if (command === 'RCPT TO' && responseCode !== CLOSING)
    return isPermanent && !isAboutSender(response) ? new Undeliverable(response) : new MessageRefused(response);

  // What the server says once it has the text may quote it, link and all. Only its codes are passed on.
  const codes = [responseCode, STATUS.exec(response)?.[1]].filter(Boolean).join(' ') || 'no code';
  if (command === 'DATA') {
    const cause = `the mail server refused a message with ${codes}`;
    return responseCode === CLOSING ? new Error(cause) : new MessageRefused(cause);
  }
  const mayQuote = command === 'CONN' && response && !/^Invalid greeting/.test(message);
  return new Error(mayQuote ? `the mail server broke off with ${codes}` : message);
}
