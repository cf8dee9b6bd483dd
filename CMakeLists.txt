cmake_minimum_required(VERSION 3.16)
project(pmbm_slam_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/ChannelEstimate.msg
  msg/ClockEstimate.msg
  msg/Landmark.msg
  msg/PathMeasurement.msg
  msg/RadioCapture.msg
  msg/RadioMap.msg
  msg/RawChannel.msg
  msg/Wall.msg
  DEPENDENCIES geometry_msgs std_msgs
)

# CMake refuses to export NumPy's include folder from a .venv in this folder. Dependants find their own.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
endif()

# The message generator has already claimed this name with ament_python_install_package,
# so the sources are laid over its package. Either may be installed last, so both get our __init__.py.
configure_file(${PROJECT_NAME}/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY msg/ DESTINATION ${python_dir}/${PROJECT_NAME}/messages/definitions)
install(PROGRAMS scripts/bin/slam_node scripts/bin/estimator_node scripts/bin/simulator_node scripts/bin/pmbm-slam
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/bin/pmbm-slam DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR} TIMEOUT 1800)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
