## A courtyard of textured pillars under a sky, with shadows, lamps, fog and glow.
##
## Each line of standard input asks for a frame from pose 0 or 1, or says "save". No effect accumulates over
## frames, so the picture does not depend on their number.
extends Node3D


func _ready() -> void:
	add_environment()
	add_lights()
	add_masonry()
	var camera := Camera3D.new()
	camera.far = 80
	add_child(camera)
	var frame: Image
	while true:
		var order := OS.read_string_from_stdin().strip_edges()
		if order.is_valid_int():
			camera.look_at_from_position(Vector3(1 + 0.2 * order.to_int(), 5, 12), Vector3.UP)
			await get_tree().process_frame
			await RenderingServer.frame_post_draw
			# Reading the frame waits for the device.
			frame = get_viewport().get_texture().get_image()
		elif order == "save":
			frame.convert(Image.FORMAT_RGBA8)
			var file := FileAccess.open("res://frame.rgba", FileAccess.WRITE)
			file.store_buffer(frame.get_data())
			file.close()
		else:
			break
		var driver := RenderingServer.get_current_rendering_driver_name()
		print("done by ", driver, " ", RenderingServer.get_current_rendering_method())
	get_tree().quit()


func add_environment() -> void:
	var environment := Environment.new()
	environment.background_mode = Environment.BG_SKY
	environment.sky = Sky.new()
	environment.sky.sky_material = ProceduralSkyMaterial.new()
	environment.sky.process_mode = Sky.PROCESS_MODE_QUALITY
	environment.sky.radiance_size = Sky.RADIANCE_SIZE_32
	environment.tonemap_mode = Environment.TONE_MAPPER_FILMIC
	environment.fog_enabled = true
	environment.fog_density = 0.004
	environment.glow_enabled = true
	environment.ssao_enabled = RenderingServer.get_current_rendering_method() == "forward_plus"
	get_world_3d().environment = environment


func add_lights() -> void:
	var sun := DirectionalLight3D.new()
	sun.rotation_degrees = Vector3(-40, 50, 0)
	sun.shadow_enabled = true
	add_child(sun)
	for index in 6:
		var lamp := OmniLight3D.new()
		lamp.position = Vector3(5, 1.5, 0).rotated(Vector3.UP, index * TAU / 6)
		lamp.light_color = Color.from_hsv(index / 6.0, 0.7, 1)
		lamp.light_energy = 2
		lamp.shadow_enabled = index == 0
		add_child(lamp)


func add_masonry() -> void:
	var grain := FastNoiseLite.new().get_seamless_image(512, 512)
	grain.convert(Image.FORMAT_RGBA8)
	var bumps: Image = grain.duplicate()
	bumps.bump_map_to_normal_map(8)
	grain.generate_mipmaps()
	bumps.generate_mipmaps()
	var stone := StandardMaterial3D.new()
	stone.albedo_texture = ImageTexture.create_from_image(grain)
	stone.normal_enabled = true
	stone.normal_texture = ImageTexture.create_from_image(bumps)
	stone.uv1_scale = Vector3(3, 3, 1)

	add_shape(PlaneMesh.new(), stone, Vector3.ZERO, Vector3(20, 1, 20))
	var pillar := CylinderMesh.new()
	var ball := SphereMesh.new()
	for index in 30:
		var material: StandardMaterial3D = stone.duplicate()
		material.albedo_color = Color.from_hsv(fmod(index * 0.13, 1), 0.4, 1)
		material.roughness = 0.4 + index % 4 / 6.0
		material.metallic = index % 3 / 3.0
		var place := Vector3(1.7 * sqrt(index), 0, 0).rotated(Vector3.UP, 2.4 * index)
		add_shape(pillar, material, place + Vector3.UP, Vector3(0.7, 1, 0.7))
		add_shape(ball, material, place + 2.5 * Vector3.UP, Vector3.ONE)


func add_shape(mesh: Mesh, material: Material, place: Vector3, size: Vector3) -> void:
	var shape := MeshInstance3D.new()
	shape.mesh = mesh
	shape.material_override = material
	shape.position = place
	shape.scale = size
	add_child(shape)
