"""`ems ship` and `ems mission` on a real Mosquitto."""

from tests.interfaces.conftest import (
    BMS,
    PMS,
    SETPOINTS,
    Client,
    until,
)


def test_the_stub_publishes_weights_once_and_they_are_retained(launch, broker):
    assert launch("mission", "--weights", "fuel=1,lcc=3", "--prefix", "boat/7").wait(60) == 0
    late = Client(broker.port)
    assert until(lambda: late.last("boat/7/mission"))["weights"] == {"fuel": 1, "noise": 0, "ir": 0, "lcc": 3}
    assert late.last("boat/7/mission")["time"]
    late.close()


def test_a_new_mode_keeps_the_forecast_in_force_and_nothing_else(launch, client):
    legs = [{"name": "", "duration_s": 600, "shore": True}]
    forecast = {"legs": legs, "repeat": True, "at": "2026-06-01T06:00:00Z"}
    client.publish("ship/mission", {"forecast": forecast, "silent_leg": {"in_s": 60}}, retain=True)
    until(lambda: client.last("ship/mission"))
    assert launch("mission", "--mode", "noise").wait(60) == 0
    until(lambda: client.last("ship/mission").get("mode") == "noise")
    assert client.last("ship/mission")["forecast"] == forecast
    assert "silent_leg" not in client.last("ship/mission")


def test_the_ship_leaves_its_bms_to_outside_hardware(launch, client):
    launch("ship", "--plant", "ferry", "--external", "bms", "--time-scale", 20)
    until(lambda: len(client.heard[PMS]) > 3)
    assert not client.heard[BMS]
    off, idle = {"run": False, "power_kw": 0}, {"power_kw": 0}
    orders = {
        "seq": 7,
        "valid_for_s": 999,
        "gensets": dict.fromkeys(("dg1", "dg2", "dg3"), off),
        "batteries": {"bat1": idle, "bat2": idle},
        "shore": {"quay": idle},
    }
    client.publish(SETPOINTS, orders)
    until(
        lambda: client.last(PMS).get("applied_seq") == 7 and not client.last(PMS)["gensets"]["dg1"]["running"]
    )
    client.publish(BMS, {"batteries": {"bat1": {"soc": 0.1}, "bat2": {"soc": 0.1}}})
    until(lambda: any(unit["running"] for unit in client.last(PMS)["gensets"].values()))
