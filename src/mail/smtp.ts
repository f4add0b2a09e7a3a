import { createTransport } from 'nodemailer';
import { hostOf, isLoopback } from '../auth/address.js';
import { errorFor, type SmtpError } from './smtp-errors.js';
import type { MailTransport } from './transport.js';

const CONNECT_MS = 10_000;
const SILENCE_MS = 30_000;

export interface Smtp extends MailTransport {
  /** Throws unless it can connect and log in. */
  check(): Promise<void>;
}

/** Off loopback it insists on TLS with a verified certificate, as a message may hold a link. */
export function smtpTransport(url: URL, from: string): Smtp {
  const host = hostOf(url);
  const secure = url.protocol === 'smtps:';
  const transporter = createTransport({
    host,
    port: Number(url.port) || (secure ? 465 : url.username ? 587 : 25),
    secure,
    ...(isLoopback(host) ? { ignoreTLS: true } : { requireTLS: true }),
    auth: url.username ? { user: decodeURIComponent(url.username), pass: decodeURIComponent(url.password) } : undefined,
    connectionTimeout: CONNECT_MS,
    greetingTimeout: CONNECT_MS,
    socketTimeout: SILENCE_MS,
  });
  return {
    async send({ to, subject, text }) {
      await transporter
        .sendMail({ from, to: [...to], subject, text, headers: { 'Auto-Submitted': 'auto-generated' } })
        .catch((error: SmtpError) => Promise.reject(errorFor(error)));
    },
    check: async () => void (await transporter.verify()),
    close: () => transporter.close(),
  };
}
