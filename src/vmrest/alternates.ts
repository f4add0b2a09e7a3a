import { addAlternate, alternatesOf, changeAlternate, removeAlternate } from '../admin/users/alternates.js';
import type { Exchange, Resources } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import { derivedId, type Item } from './item.js';
import { userIn, userPath } from './users.js';

const NAME = 'AlternateExtension';
/** Cisco numbers alternates from 1 to 9 and from 11 to 20. */
const UNUSED_INDEX = 10;

interface UserNumber {
  readonly userId: string;
  readonly number: string;
  /** 0 is the primary extension. */
  readonly place: number;
}

const idOf = (userId: string, number: string): string => derivedId('number', userId, number);
const pathOf = (userId: string, number: string): string =>
  `${userPath(userId)}/alternateextensions/${idOf(userId, number)}`;

const itemOf = ({ userId, number, place }: UserNumber): Item => ({
  URI: pathOf(userId, number),
  ObjectId: idOf(userId, number),
  DtmfAccessId: number,
  IdIndex: place < UNUSED_INDEX ? place : place + 1,
});

async function numbersIn(exchange: Exchange): Promise<UserNumber[]> {
  const { id, extension } = await userIn(exchange);
  const numbers = extension === null ? [] : [extension, ...(await alternatesOf(exchange.service.database, id))];
  return numbers.map((number, place) => ({ userId: id, number, place }));
}

async function numberIn(exchange: Exchange): Promise<UserNumber> {
  const found = (await numbersIn(exchange)).find(
    ({ userId, number }) => idOf(userId, number) === exchange.id('number'),
  );
  if (!found) throw noSuchItem('alternate extension');
  return found;
}

async function alternateIn(exchange: Exchange): Promise<UserNumber> {
  const found = await numberIn(exchange);
  if (found.place === 0) throw new Failure(400, "that is the primary extension; change the user's DtmfAccessId");
  return found;
}

export const ALTERNATES: Resources = {
  '/users/:user/alternateextensions': {
    GET: async (exchange) => exchange.list(NAME, (await numbersIn(exchange)).map(itemOf)),
    async POST(exchange) {
      const { id, extension } = await userIn(exchange);
      const wanted = exchange.body(NAME).required('DtmfAccessId');
      if (extension === null) throw new Failure(400, 'alternate extensions need a primary extension');
      const number = await exchange.change((transaction) => addAlternate(transaction, id, wanted));
      return exchange.created(pathOf(id, number));
    },
  },
  '/users/:user/alternateextensions/:number': {
    GET: async (exchange) => exchange.item(NAME, itemOf(await numberIn(exchange))),
    async PUT(exchange) {
      const { userId, number } = await alternateIn(exchange);
      const wanted = exchange.body(NAME).text('DtmfAccessId') ?? number;
      await exchange.change((transaction) => changeAlternate(transaction, userId, number, wanted));
      return exchange.done();
    },
    async DELETE(exchange) {
      const { userId, number } = await alternateIn(exchange);
      await exchange.change((transaction) => removeAlternate(transaction, userId, number));
      return exchange.done();
    },
  },
};
