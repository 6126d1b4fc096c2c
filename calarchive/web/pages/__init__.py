"""The pages. Every view is an address, and every table on it can be downloaded from that address."""

from fastapi import APIRouter

from . import best, health, night, routes, search, solution

router = APIRouter(include_in_schema=False)
for _module in (health, solution, best, night, search, routes):
    router.include_router(_module.router)
