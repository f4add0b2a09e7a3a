import { readFileSync } from 'node:fs';
import cookie from '@fastify/cookie';
import formbody from '@fastify/formbody';
import type { FastifyError, FastifyInstance, FastifyReply } from 'fastify';
import { NoSuchUser } from '../admin/users/find.js';
import { DataRefused, StoreUnavailable } from '../auth/stores.js';
import { addAccountPages } from './account.js';
import { addConsole } from './admin/console.js';
import { html } from './html.js';
import { layout } from './layout.js';
import { sentence } from './parts.js';
import { addResetPages } from './reset.js';
import { notFound, Stop, tooLarge, type WebContext } from './visit.js';
import { addVisualPages } from './visual.js';

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; style-src 'self'; img-src 'self'; media-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
  'cache-control': 'no-store',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};
const ASSETS = { 'style.css': 'text/css', 'icon.svg': 'image/svg+xml' };

/** `/account`, `/visual`, `/reset` and `/admin`, as a Fastify plugin. They use no script at all. */
export async function pages(app: FastifyInstance, site: WebContext): Promise<void> {
  await app.register(cookie);
  await app.register(formbody);
  app.addHook('onRequest', async (_request, reply) => {
    reply.headers(HEADERS);
    if (site.url.protocol === 'https:') reply.header('strict-transport-security', 'max-age=15552000');
  });
  app.setNotFoundHandler((_request, reply) => sendStop(reply, notFound()));
  app.setErrorHandler((error: FastifyError, _request, reply) => sendStop(reply, stopFor(error, site)));

  for (const [name, type] of Object.entries(ASSETS)) {
    const content = readFileSync(new URL(`assets/${name}`, import.meta.url));
    app.get(`/assets/${name}`, (_request, reply) =>
      reply.type(type).header('cache-control', 'max-age=600').send(content),
    );
  }
  app.get('/', (_request, reply) => reply.redirect('/visual'));
  addAccountPages(app, site);
  addVisualPages(app, site);
  addResetPages(app, site);
  await addConsole(app, site);
}

function stopFor(error: FastifyError, site: WebContext): Stop {
  if (error instanceof Stop) return error;
  if (error instanceof NoSuchUser) return notFound();
  if (error instanceof DataRefused) return new Stop(400, 'That was refused', sentence(error.message));
  if (error instanceof StoreUnavailable) {
    site.auth.observer.outage(error);
    return new Stop(503, 'Voicemail is unavailable', 'Try again in a moment.');
  }
  if (error.statusCode === 413) return tooLarge();
  if (error.statusCode && error.statusCode < 500)
    return new Stop(error.statusCode, 'That was not understood', 'Nothing was changed.');
  site.log.error({ err: error }, 'a page failed');
  return new Stop(500, 'Something went wrong', 'The cause is in the server’s log.');
}

function sendStop(reply: FastifyReply, { status, title, message }: Stop): FastifyReply {
  const page = layout(
    { title, narrow: true, path: '' },
    html`<div class="card"><p>${message}</p><p><a href="/">Back to the start</a></p></div>`,
  );
  return reply.code(status).type('text/html; charset=utf-8').send(page.markup);
}
