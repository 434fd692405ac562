from zero_middleware.zones import UserZone


def test_a_subclass_of_the_user_zone_can_take_its_place(make_site):
    written = []

    class Audited(UserZone):
        def put(self, values):
            written.extend(values)
            return super().put(values)

    browser = make_site(config={"/config/zoneHandlers": {"user": Audited}}).browser()
    browser(lambda gc: gc.zput("/user/k", 1))
    assert (browser.value(lambda gc: gc.user.k()), written) == (1, ["k"])
