import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { NeedsAdministrator, Refused } from '../admin/refused.js';
import { NoSuchUser } from '../admin/users/find.js';
import { DataRefused, StoreUnavailable } from '../auth/stores.js';
import { ALTERNATES } from './alternates.js';
import { authenticate, type Caller } from './caller.js';
import { CLASSES_OF_SERVICE } from './class-of-service.js';
import { CREDENTIALS } from './credentials.js';
import { Exchange, type Resource, type Resources, type VmrestContext } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import { formatFor } from './formats.js';
import { LEFT_OUT } from './left-out.js';
import { RULES } from './rules.js';
import { SERVER_INFO } from './server-info.js';
import { TEMPLATES } from './templates.js';
import { USERS } from './users.js';

const RESOURCES: Resources = {
  ...SERVER_INFO,
  ...USERS,
  ...CREDENTIALS,
  ...ALTERNATES,
  ...TEMPLATES,
  ...RULES,
  ...CLASSES_OF_SERVICE,
  ...LEFT_OUT,
};
const METHODS = ['GET', 'POST', 'PUT', 'DELETE'] as const;

/** Some clients join their base address and a path with a slash too many. */
const PREFIXES = ['/vmrest', '//vmrest'];

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

/** The part of Cisco Unity Connection's `/vmrest` that help-desk scripts use, as a Fastify plugin. */
export async function vmrest(app: FastifyInstance, service: VmrestContext): Promise<void> {
  app.decorateRequest('caller', null);
  // Before the body is read, so that nothing of a stranger's is parsed.
  app.addHook('onRequest', async (request, reply) => {
    reply.headers(HEADERS);
    request.setDecorator<Caller>('caller', await authenticate(service.auth, request));
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  app.setErrorHandler((error: FastifyError, request, reply) => sendFailure(request, reply, failureFor(error, service)));

  const routes = async (scope: FastifyInstance): Promise<void> => {
    scope.setNotFoundHandler((request, reply) => sendFailure(request, reply, noSuchItem('resource in vmgate')));
    // Clients update an item with POST as well as PUT.
    for (const [path, resource] of Object.entries(RESOURCES))
      scope.all(path, (request, reply) => answer(service, { POST: resource.PUT, ...resource }, request, reply));
  };
  for (const prefix of PREFIXES) await app.register(routes, { prefix });
}

async function answer(
  service: VmrestContext,
  resource: Resource,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const method = METHODS.find((each) => each === request.method);
  const handler = method && resource[method];
  if (!handler) {
    reply.header('allow', METHODS.filter((each) => resource[each]).join(', '));
    throw new Failure(405, 'this resource does not take that method');
  }
  const caller = request.getDecorator<Caller>('caller');
  if (!caller.isAdmin && method !== 'GET' && !resource.helpDeskWrites)
    throw new Failure(403, 'only an administrator can change this');
  return handler(new Exchange(service, caller, request, reply));
}

function failureFor(error: FastifyError, { auth, log }: VmrestContext): Failure {
  if (error instanceof Failure) return error;
  if (error instanceof NoSuchUser) return noSuchItem('user');
  if (error instanceof NeedsAdministrator) return new Failure(403, error.message);
  if (error instanceof Refused || error instanceof DataRefused) return new Failure(400, error.message);
  if (error instanceof StoreUnavailable) {
    auth.observer.outage(error);
    return new Failure(503, 'vmgate is unavailable right now; its log says why');
  }
  if (error.statusCode === 413) return new Failure(413, 'the body is too large');
  if (error.statusCode === 415) return new Failure(415, 'Content-Type is malformed');
  if (error.statusCode && error.statusCode < 500) return new Failure(400, 'the request is malformed');
  log.error({ err: error }, 'a /vmrest request failed');
  return new Failure(500, "something went wrong; the cause is in the server's log");
}

function sendFailure(request: FastifyRequest, reply: FastifyReply, failure: Failure): FastifyReply {
  const format = formatFor(request);
  if (failure.status === 401) reply.header('www-authenticate', 'Basic realm="vmgate", charset="UTF-8"');
  return reply.code(failure.status).type(format.type).send(format.failure(failure));
}
