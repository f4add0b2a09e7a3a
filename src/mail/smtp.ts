import { createTransport } from 'nodemailer';
import { hostOf, isLoopback } from '../auth/address.js';
import { errorFor, type SmtpError } from './smtp-errors.js';
import type { MailTransport } from './transport.js';

const MINUTE_MS = 60_000;
/**
 * RFC 5321, 4.5.3.2, allows five minutes for the greeting and ten for the reply to the text. A client that leaves
 * sooner sends copies. nodemailer counts the greeting towards `connectionTimeout`, and has one limit for all replies.
 */
const SENDING = { connectionTimeout: 7 * MINUTE_MS, greetingTimeout: 5 * MINUTE_MS, socketTimeout: 10 * MINUTE_MS };
/** Somebody is waiting for the answer. */
const CHECKING = { connectionTimeout: 30_000, greetingTimeout: 30_000, socketTimeout: 30_000 };

export interface Smtp extends MailTransport {
  /** Throws unless it can connect and log in. */
  check(): Promise<void>;
}

/** Off loopback it insists on TLS with a verified certificate, as a message may hold a link. */
export function smtpTransport(url: URL, from: string): Smtp {
  const host = hostOf(url);
  const secure = url.protocol === 'smtps:';
  const server = {
    host,
    port: Number(url.port) || (secure ? 465 : url.username ? 587 : 25),
    secure,
    ...(isLoopback(host) ? { ignoreTLS: true } : { requireTLS: true }),
    auth: url.username ? { user: decodeURIComponent(url.username), pass: decodeURIComponent(url.password) } : undefined,
    // A server that does not close its side must not keep the process alive.
    socketCloseTimeout: 100,
  };
  const transporter = createTransport({ ...server, ...SENDING });
  return {
    async send({ to, subject, text }, signal) {
      await transporter
        .sendMail({ from, to, subject, text, headers: { 'Auto-Submitted': 'auto-generated' }, signal })
        .catch((error: SmtpError) => Promise.reject(errorFor(error)));
    },
    check: async () => void (await createTransport({ ...server, ...CHECKING }).verify()),
  };
}
